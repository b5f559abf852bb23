"""The forms of an environment: those that an id names, and those that could fit a model."""

from functools import singledispatch

from wimax_env.envs.batch import Batch
from wimax_env.envs.broadcast.batch import BroadcastBatch
from wimax_env.envs.broadcast.observation import BROADCAST
from wimax_env.envs.kinds import Kind, find_kind
from wimax_env.envs.multicast.batch import MulticastBatch
from wimax_env.envs.shortlist import MAX_LENGTH
from wimax_env.types import Arguments


def form_names(kind: Kind) -> list[str]:
    """Return the arguments that change what a model sees and does, but not the cases."""
    return [*kind.batch_class.full_form, "shortlist_order", "max_subscribers"]


def split_form(env: str, arguments: Arguments) -> tuple[Arguments, Arguments]:
    """Return the form that an id and its arguments name, and the arguments that are left."""
    kind = find_kind(env)
    names = set(form_names(kind)) - {"max_subscribers"}  # which pads every policy's cases
    form = dict(kind.presets.get(env.rpartition(":")[2], {}))
    form |= {name: value for name, value in arguments.items() if name in names}
    return form, {name: value for name, value in arguments.items() if name not in names}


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
