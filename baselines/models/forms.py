"""Which forms of an environment could have a model's numbers of inputs and actions."""

from functools import singledispatch

from wimax_env.envs.batch import Batch
from wimax_env.envs.broadcast.batch import BroadcastBatch
from wimax_env.envs.broadcast.observation import BROADCAST
from wimax_env.envs.multicast.batch import MulticastBatch
from wimax_env.envs.shortlist import MAX_LENGTH
from wimax_env.types import Arguments


@singledispatch
def possible_forms(batch: Batch, length: int, actions: int) -> list[Arguments]:
    """Return the arguments of each form that may have such observations, or so many actions."""
    return [{}]


@possible_forms.register
def _full_or_shortlist(batch: MulticastBatch, length: int, actions: int) -> list[Arguments]:
    forms: list[Arguments] = []
    for slots in dict.fromkeys([actions - 1, batch.full_layout.slots(length)]):
        if slots >= 0:
            forms.append({"shortlist": None, "max_subscribers": slots})
    for order, layout in batch.shortlist_layouts.items():
        offers = actions - 1 if batch.offers_stop else actions
        for entries in dict.fromkeys([offers, layout.slots(length)]):
            if 0 < entries <= MAX_LENGTH:
                forms.append({"shortlist": entries, "shortlist_order": order})
    return forms


@possible_forms.register
def _tables_or_margins(batch: BroadcastBatch, length: int, actions: int) -> list[Arguments]:
    slots = max(BROADCAST.slots(length, **batch.scenario.table_sizes), 0)
    return [{"margins": False, "max_subscribers": slots}, {"margins": True}]
