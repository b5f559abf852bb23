"""The forms of an environment: those that an id names, and those that could fit a model."""

from functools import singledispatch

from wimax_env import BUILT_IN_KINDS
from wimax_env.arguments import declarations, to_plain_data
from wimax_env.checks import InputError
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


def check_form(form: Arguments, kind: Kind, probe: Batch) -> None:
    """Refuse a model's form that would give it other cases than the other policies play."""
    built_in = {name for each in BUILT_IN_KINDS for name in declarations(each.scenario_class)}
    # Single frames are handed to the environment as cells, so only the task can change them.
    deciding = set(kind.task_arguments) if kind.single_frame else built_in - set(form_names(kind))
    for name in deciding & form.keys():
        if to_plain_data(form[name]) != to_plain_data(getattr(probe.scenario, name, None)):
            raise InputError(
                f"{name} in a model's form would change its cases; give it to the comparison "
                f"itself. Allowed in form: {', '.join(form_names(kind))}"
            )


def split_form(env: str, arguments: Arguments) -> tuple[Arguments, Arguments]:
    """Return the form that an id and its arguments name, and the arguments that are left."""
    kind = find_kind(env)
    names = set(form_names(kind)) - {"max_subscribers"}  # which pads every policy's cases
    form = dict(kind.presets.get(env.rpartition(":")[2], {}))
    form |= {name: value for name, value in arguments.items() if name in names}
    return form, {name: value for name, value in arguments.items() if name not in names}


def form_of_id(kind: Kind, env_id: str) -> Arguments:
    """Return the whole form that an id names: the full one, unless the id is a preset."""
    preset, _ = split_form(env_id, {})
    return kind.batch_class.full_form | preset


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
