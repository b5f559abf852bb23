"""A log as earlier releases read it, so that their runs and agents still know it by checksum.

They took each node or RNTI for a phone, cut seconds at whole numbers, and dropped every row
that was marked as uplink. They saw no id or direction under a title with a prefix.
"""

import numpy as np

from wimax_env.files.logs.ids import group_rows
from wimax_env.files.logs.parsed import Ids, Rows


def former_series(rows: Rows) -> dict[Ids, np.ndarray]:
    """The indices of the rows that earlier releases took for each phone and run."""
    if rows.period_s is not None:  # they refused a log with no clock
        return {}
    unseen = dict.fromkeys(rows.header.prefixed & set(Ids._fields), "")
    labels = [ids._replace(**unseen) for ids in rows.labels]
    labels = [
        ids if ids.rnti and not ids.node else ids._replace(cell="", rnti="") for ids in labels
    ]
    named = {ids.label: ids for ids in labels if ids.label}
    if len(named) == 1:
        (only,) = named.values()
        labels = [only._replace(run=ids.run) for ids in labels]
    is_uplink = rows.is_uplink & ("direction" not in rows.header.prefixed)
    return {
        ids: indices[~is_uplink[indices]]
        for ids, indices in group_rows(rows, labels).items()
        if ids.label or not named
    }
