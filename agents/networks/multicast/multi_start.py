"""The best of several rollouts, simulated from the first observation of an episode."""

from collections.abc import Callable

import numpy as np
from gymnasium.vector import AutoresetMode

from agents.networks.masks import EXCLUDED, legal_flags
from wimax_env.checks import InputError
from wimax_env.envs.layout import decode_observation, layout_of
from wimax_env.envs.multicast.env import MulticastVectorEnv
from wimax_env.envs.multicast.observation import MULTICAST
from wimax_env.model.cell import Cell
from wimax_env.model.radio import RadioProfile

Logits = Callable[[np.ndarray], np.ndarray]

_SLOTS_PER_BATCH = 50_000


def best_first_actions(
    logits_of: Logits, observations: np.ndarray, logits: np.ndarray, starts: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find the rows that open an episode, and for each the action whose rollout earns most.

    The policy is deterministic, so taking that action replays the rollout.
    """
    if layout_of(observations) is not MULTICAST:
        raise InputError(
            f"starts={starts} is allowed only in WimaxMulticast-v0, whose episode is one frame"
        )
    is_first_step = observations[:, MULTICAST.entry.steps] == 0
    rows = np.flatnonzero(is_first_step & legal_flags(observations, MULTICAST).any(axis=1))
    rows = rows[logits[rows, :-1].max(axis=1, initial=EXCLUDED) > EXCLUDED]
    firsts = [_best_first_action(logits_of, observations[row], logits[row], starts) for row in rows]
    return rows, np.array(firsts, np.int64)


def _best_first_action(
    logits_of: Logits, observation: np.ndarray, logits: np.ndarray, starts: int
) -> int:
    parts = decode_observation(observation)
    firsts = _first_actions(logits, parts["gain"], starts)
    cell, values = _rebuild_cell(parts)
    slots = len(parts["gain"])
    batches = min(1 + len(firsts) * slots // _SLOTS_PER_BATCH, len(firsts))
    returns = [
        _roll_out(logits_of, cell, values, chunk, slots)
        for chunk in np.array_split(firsts, batches)
    ]
    return int(firsts[np.concatenate(returns).round(9).argmax()])


def _first_actions(logits: np.ndarray, gains: np.ndarray, starts: int) -> np.ndarray:
    """List first actions to try: the policy's own, then the largest gains, which differ most."""
    offered = np.flatnonzero(logits[:-1] > EXCLUDED)
    favourites = offered[np.argsort(-logits[offered], kind="stable")]
    largest = favourites[np.argsort(-gains[favourites], kind="stable")]
    return np.append(favourites[0], largest[largest != favourites[0]])[:starts]


def _rebuild_cell(parts: dict[str, np.ndarray]) -> tuple[Cell, np.ndarray]:
    """Rebuild the cell, and its SSs' values, from a decoded first observation."""
    present = parts["present"]
    scales = {**MULTICAST.header, **MULTICAST.features}
    cqs, bs_cqs, rates, values = (
        _round_to_shortest(parts[name][present], scales[name])
        for name in ("cq", "bs_cq", "rate_kbps", "value")
    )
    stations = parts["station"][present]
    radio = RadioProfile("observed", np.union1d(cqs, bs_cqs).tolist())
    links = np.full(stations.max() + 1, cqs[0])
    links[stations] = bs_cqs
    budget = _round_to_shortest(parts["bandwidth_khz"], scales["bandwidth_khz"]).item()
    return Cell(links[1:], budget, np.column_stack([stations, cqs, rates]), radio=radio), values


def _round_to_shortest(decoded: np.ndarray, scale: float) -> np.ndarray:
    """Round to the shortest decimals within float32's error, so that an exact fit stays exact."""
    error = 2.0**-22 * np.abs(decoded) * (1 + np.abs(decoded) / scale)
    magnitude = np.floor(np.log10(np.abs(decoded).clip(min=1e-30)))
    shortest = decoded
    for digits in range(6, -1, -1):
        step = 10.0 ** (digits - magnitude)
        rounded = np.rint(decoded * step) / step
        shortest = np.where(np.abs(rounded - decoded) <= error, rounded, shortest)
    return shortest


def _roll_out(
    logits_of: Logits, cell: Cell, values: np.ndarray, actions: np.ndarray, slots: int
) -> np.ndarray:
    """Play one episode from each of these first actions, and return what each earns."""
    env = MulticastVectorEnv(
        len(actions),
        AutoresetMode.DISABLED,
        threads=1,
        objective=lambda _: values,
        cells=[cell],
        max_subscribers=slots,
    )
    env.reset(seed=0, options={"cell": cell})
    returns = np.zeros(len(actions))
    while True:
        observations, rewards, terminated, truncated, _ = env.step(actions)
        returns += rewards
        if (terminated | truncated).all():
            return returns
        actions = logits_of(observations).argmax(axis=1)
