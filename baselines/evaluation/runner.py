"""Comparing policies on streams."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from baselines.evaluation.comparison import Comparison, stack_runs
from baselines.evaluation.fronts import Progress, bgwa_for, unit_of, with_references
from baselines.evaluation.playing import acting, slots_for
from baselines.evaluation.resolving import Player, Policies, build, name_players
from baselines.evaluation.statistics import ratio
from baselines.exact.frames import NOBODY, Frame, frames_ahead
from baselines.exact.hindsight import Replay, hindsight
from baselines.policies.plan import plan_serving
from wimax_env.checks import InputError, check_amount, check_count
from wimax_env.envs.stream.batch import StreamBatch
from wimax_env.envs.vector import StreamVectorEnv
from wimax_env.model.validity import InvalidAllocationError, check_allocation

MAX_HINDSIGHT_FRAMES = 30


@dataclass
class StreamComparison(Comparison):
    """Also holds the first episode's timeline: by policy, (frames, slots) codes.

    The codes are 0 for nobody there, 1 not served, 2 served and 3 cut off.
    """

    timelines: dict[str, np.ndarray] | None = None

    def plot_timeline(self, path: Any) -> None:
        """Draw who is served over time in the first episode."""
        from baselines.reports.timeline import plot_timelines

        plot_timelines(self.timelines or {}, path)

    def save(self, folder: Any) -> None:
        """Write timeline.png, and all that a `Comparison` writes."""
        self.plot_timeline(f"{folder}/timeline.png")
        super().save(folder)


def compare_streams(
    policies: Policies,
    episodes: int = 100,
    *,
    seed: int = 0,
    hindsight_time_limit_s: float | None = None,
    progress: Progress | None = None,
    **arguments: Any,
) -> StreamComparison:
    """Play policies on the same test episodes of `WimaxStream-v0`, made with `arguments`.

    BGWA, `greedy` and `myopic` always play. With `hindsight_time_limit_s`, so does the optimum in
    hindsight, which gets that long for each episode. Episode i has the seed `seed + i`.
    Values are per frame.
    """
    arguments = {"split": "test", **arguments}
    env = _environment(check_count("episodes", episodes, 1), arguments)
    env.reset(seed=seed)
    batch = env.batch
    assert isinstance(batch, StreamBatch)
    scenario, notes = batch.scenario, []
    if batch.traces is not None:
        notes.append(f"{scenario.split} split: {batch.traces.summary()}")
    against = [bgwa_for(scenario.objective), "myopic"]
    players = with_references(name_players(policies, seed), [*against, "greedy"])
    truth = frames_ahead(batch)
    if hindsight_time_limit_s is not None:
        players["hindsight"], note, seconds = _hindsight(batch, truth, hindsight_time_limit_s)
        notes.append(note)

    scores, done = {}, 0
    timelines: dict[str, np.ndarray] = {}
    for label, group in players.items():
        runs = []
        for player in group:
            padded = {**arguments, "max_subscribers": slots_for(player, batch.slots)}
            metrics, timeline = _play(player, _environment(episodes, padded), seed, truth)
            runs.append(metrics)
            timelines.setdefault(label, timeline)
            done += 1
            if progress:
                progress(done, sum(map(len, players.values())))
        scores[label] = stack_runs(runs)
    if hindsight_time_limit_s is not None:
        scores["hindsight"]["decision_ms"][:] = 1000 * seconds / (episodes * scenario.frames)
    cases = [str(index) for index in range(episodes)]
    unit = f"{unit_of(scenario.objective)} per frame"
    return StreamComparison(cases, scores, against, unit, notes, timelines=timelines)


def _environment(episodes: int, arguments: dict[str, Any]) -> StreamVectorEnv:
    return StreamVectorEnv(episodes, AutoresetMode.DISABLED, threads=1, **arguments)


def _hindsight(
    batch: StreamBatch, truth: list[list[Frame]], time_limit_s: float
) -> tuple[list[Player], str, float]:
    scenario, start = batch.scenario, time.perf_counter()
    check_amount("hindsight_time_limit_s", time_limit_s)
    if scenario.fairness:
        raise InputError("hindsight needs fairness=False, as fair weights depend on the schedule")
    check_count("frames, for the optimum in hindsight,", scenario.frames, 1, MAX_HINDSIGHT_FRAMES)
    schedules = [hindsight(frames, scenario.interruption_penalty, time_limit_s) for frames in truth]
    bound = np.mean([schedule.bound for schedule in schedules]) / scenario.frames
    unproven = sum(not schedule.exact for schedule in schedules)
    note = "hindsight: every episode was solved exactly"
    if unproven:
        note = f"hindsight: {unproven} episode(s) hit the time limit; the bound is {bound:.3f}"
    return [lambda env: Replay(env.batch, schedules)], note, time.perf_counter() - start


def _play(
    player: Player, env: StreamVectorEnv, seed: int, truth: list[list[Frame]]
) -> tuple[dict[str, Any], np.ndarray]:
    batch = env.batch
    assert isinstance(batch, StreamBatch)
    act = acting(build(player, env), env)
    episodes, frames, slots = len(truth), len(truth[0]), len(truth[0][0].viewers)
    served = np.zeros((episodes, frames, slots), np.bool_)
    ended, illegal = np.zeros(episodes, np.int64), np.zeros(episodes, np.int64)
    returns, seconds = np.zeros(episodes), 0.0
    observations, _ = env.reset(seed=seed)
    while (playing := ended < frames).any():
        start = time.perf_counter()
        observations, rewards, _, _, info = env.step(act(observations))
        seconds += time.perf_counter() - start
        returns += rewards
        illegal += info["illegal_action"] & playing
        rows = np.flatnonzero(info["frame_ended"])
        served[rows, ended[rows]] = batch.stream.viewers["served_last_frame"][rows, :slots]
        ended[rows] += 1

    measured = [_measure(*episode) for episode in zip(truth, served, strict=True)]
    metrics: dict[str, Any] = {"value": returns / frames}
    metrics |= {name: [episode[name] for episode, _ in measured] for name in measured[0][0]}
    metrics["illegal_picks"] = illegal
    metrics["decision_ms"] = np.full(episodes, 1000 * seconds / (episodes * frames))
    return metrics, measured[0][1]


def _measure(frames: list[Frame], served: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
    """Check each frame's allocation, and sum an episode up. Also returns its timeline."""
    viewers = np.array([frame.viewers for frame in frames])
    served = served & (viewers != NOBODY)
    throughput = used = 0.0
    for frame, chosen in zip(frames, served, strict=True):
        picks = np.flatnonzero(chosen[frame.slots])
        allocation = plan_serving(frame.cell, picks).allocation(
            frame.cell, np.ones(frame.cell.size)
        )
        check_allocation(frame.cell, allocation)
        if len(allocation.satisfied) != chosen.sum():
            raise InvalidAllocationError(f"the tables satisfy {allocation.satisfied}, not {picks}")
        throughput, used = throughput + allocation.throughput_kbps, used + allocation.used_khz
    cut_off = np.zeros_like(served)
    cut_off[1:] = served[:-1] & ~served[1:] & (viewers[1:] == viewers[:-1])
    there = viewers != NOBODY
    shares = np.bincount(viewers[there], served[there]) / np.bincount(viewers[there]).clip(min=1)
    metrics = {
        "throughput_kbps": throughput / len(frames),
        "satisfied_users": served.sum() / len(frames),
        "used_khz": used / len(frames),
        "kbps_per_khz": throughput / used if used else 0.0,
        "users_per_mhz": 1000 * served.sum() / used if used else 0.0,
        "interruptions_per_viewer": cut_off.sum() / max(len(shares), 1),
        "jain_index": float(ratio(shares.sum() ** 2, len(shares) * (shares**2).sum(), empty=1.0)),
    }
    return metrics, (there.astype(np.int8) + served + 2 * cut_off).astype(np.int8)
