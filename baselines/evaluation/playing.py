"""Letting any policy play given cells."""

import inspect
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from baselines.evaluation.resolving import (
    Player,
    PolicySource,
    as_reference,
    build,
    is_ready,
    resolve,
)
from baselines.policies.reference import Policy
from wimax_env.checks import InputError, check_count
from wimax_env.envs.vector import MulticastVectorEnv
from wimax_env.model.allocation import Allocation
from wimax_env.model.cell import Cell, check_cell
from wimax_env.model.objective import Objective, subscriber_values

_SLOTS_PER_BATCH = 50_000


class Played(NamedTuple):
    allocation: Allocation
    illegal_picks: int
    seconds: float


def solve(
    cell: Cell, policy: PolicySource, objective: Objective = "throughput", *, seed: int = 0
) -> Allocation:
    """Schedule one cell with a reference algorithm, by name, or with any policy.

    `objective` is "throughput", "users", one value per SS, or a function from a cell to those.
    The NT and SU variants keep their own goal whatever it is. `seed` is for "random".
    """
    player = resolve(policy, check_count("seed", seed))
    return next(play_cells(player, [check_cell(cell)], objective)).allocation


def play_cells(player: Player, cells: Sequence[Cell], objective: Objective) -> Iterator[Played]:
    if reference := as_reference(player):
        for cell in cells:
            start = time.perf_counter()
            values = subscriber_values(cell, objective)
            plan = reference.plan(cell, reference.cell_values(values))
            seconds = time.perf_counter() - start
            yield Played(plan.allocation(cell, values), 0, seconds)
        return
    slots = slots_for(player, max(cell.size for cell in cells))
    group: list[Cell] = []
    for cell in cells:
        if group and (cell.radio != group[0].radio or len(group) * slots > _SLOTS_PER_BATCH):
            yield from _play_batch(player, group, objective, slots)
            group = []
        group.append(cell)
    yield from _play_batch(player, group, objective, slots)


def slots_for(player: Player, needed: int) -> int:
    """The padding to play with: what a model of fixed size was trained on, or what is needed."""
    actions = getattr(getattr(player, "action_space", None), "n", None)
    if actions is None or not is_ready(player):
        return needed
    if actions - 1 < needed:
        raise InputError(f"the model allows up to {actions - 1} SSs, but a cell has {needed}")
    return int(actions - 1)


def acting(policy: Policy, env: MulticastVectorEnv) -> Callable[[np.ndarray], np.ndarray]:
    """Deterministic actions for a batch of observations, with masks if the policy takes them."""
    expected = getattr(getattr(policy, "observation_space", None), "shape", None)
    if expected is not None and expected != env.single_observation_space.shape:
        raise InputError(
            f"the model takes observations of shape {expected}, but this environment's are "
            f"{env.single_observation_space.shape}; was it trained on another?"
        )
    parameters = inspect.signature(policy.predict).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    state, first = None, True

    def act(observations: np.ndarray) -> np.ndarray:
        nonlocal state, first
        offered: dict[str, Any] = {
            "state": state,
            "episode_start": np.full(env.num_envs, first),
            "deterministic": True,
            "action_masks": env.action_masks(),
        }
        given = {key: value for key, value in offered.items() if takes_any or key in parameters}
        result = policy.predict(observations, **given)
        if not isinstance(result, tuple) or len(result) != 2 or np.size(result[0]) != env.num_envs:
            raise InputError(
                f"predict() got {env.num_envs} observation(s), so it must return (actions, state) "
                f"with as many actions; got {result!r:.80}"
            )
        state, first = result[1], False
        return np.reshape(result[0], env.num_envs)

    return act


def _play_batch(
    player: Player, cells: list[Cell], objective: Objective, slots: int
) -> Iterator[Played]:
    own_numbers = not isinstance(objective, str) and not callable(objective)
    env = MulticastVectorEnv(
        len(cells),
        AutoresetMode.DISABLED,
        threads=1,
        objective=(lambda cell: objective) if own_numbers else objective,
        cells=cells,
        max_subscribers=slots,
    )
    act = acting(build(player, env), env)
    start = time.perf_counter()
    observations, _ = env.reset(seed=0, options={"cell": cells})
    playing, illegal = np.ones(len(cells), np.bool_), np.zeros(len(cells), np.int64)
    while playing.any():
        observations, _, terminated, truncated, info = env.step(act(observations))
        illegal += info["illegal_action"] & playing
        playing = ~(terminated | truncated)
    seconds = (time.perf_counter() - start) / len(cells)
    for allocation, count in zip(env.allocations, illegal.tolist(), strict=True):
        yield Played(allocation, count, seconds)
