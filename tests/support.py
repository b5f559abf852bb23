"""Cells for property tests, and ways to play them."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import strategies as st

import agents
import wimax_env
from agents.learning import training

OBJECTIVES = ["throughput", "users"]
QUICK = agents.TrainSettings(
    subscribers=(6, 12), bandwidth_khz=(600,), steps=4096, width=8, depth=1, eval_cases=20
)


@st.composite
def cells(draw, max_size=10, radios=("paper", "802.16e", "3gpp"), odd_rates=True, max_relays=3):
    radio = wimax_env.load_radio(draw(st.sampled_from(radios)))
    cqs = st.sampled_from(radio.efficiencies)
    rates = st.sampled_from(radio.rates_kbps)
    if odd_rates and draw(st.booleans()):
        rates = st.integers(1, 600)
    relay_cq = draw(st.lists(cqs, max_size=max_relays))
    subscribers = st.tuples(st.integers(0, len(relay_cq)), cqs, rates)
    budget = draw(st.integers(0, 400) | st.integers(0, 200).map(lambda k: 16 * k))
    return wimax_env.Cell(
        relay_cq, budget, draw(st.lists(subscribers, max_size=max_size)), radio=radio
    )


@st.composite
def banded_cells(draw, max_size=10):
    cell = draw(cells(max_size, max_relays=5))
    bands = draw(st.lists(st.integers(0, 2), min_size=5, max_size=5))[: len(cell.relay_cq)]
    return wimax_env.Cell(**cell.to_dict() | {"bands": bands})


def env_for(cell, **arguments):
    """An environment that was reset on this cell, with its first observation and info."""
    arguments = {"subscribers": cell.size, "radio": cell.radio, **arguments}
    env = gym.make("WimaxMulticast-v0", **arguments)
    return env, *env.reset(seed=0, options={"cell": cell})


def play(env, policy, observation):
    """The rewards of one episode, in which no pick may be illegal."""
    rewards, over = [], False
    while not over:
        action, _ = policy.predict(observation, deterministic=True)
        observation, reward, over, truncated, info = env.step(action)
        assert not truncated
        assert not info["illegal_action"]
        rewards.append(reward)
    return rewards


def legal_action(rng, mask):
    return int(rng.choice(np.flatnonzero(mask)))


def write_trace(path, cqis, start=0):
    rows = [
        f"2020.01.02_10.{(start + second) // 60:02}.{(start + second) % 60:02},5G,{cqi}"
        for second, cqi in enumerate(cqis)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(["Timestamp,NetworkMode,CQI", *rows, ""]))
    return path


def read_stretches(path, **options):
    """Every stretch of some logs: as CQIs where a log holds those, and otherwise in dB."""
    traces = wimax_env.load_traces(path, **options)
    return [
        (
            np.searchsorted(traces.radio.snr_thresholds_db, s, "right")
            if file.scale == "cqi"
            else s.round(2)
        ).tolist()
        for file in traces.files
        for s in file.stretches
    ]


def many_rates(size, relays):
    rng = np.random.default_rng(0)
    columns = (
        rng.integers(0, relays + 1, size),
        rng.choice([1, 2, 4, 6], size),
        rng.permutation(size) * 7 + 50,
    )
    return wimax_env.Cell(rng.choice([2, 4, 6], relays), 1500, np.column_stack(columns))


@st.composite
def broadcast_cells(draw):
    cell = draw(cells(8, radios=("paper", "3gpp"), odd_rates=False))
    rungs = st.lists(st.tuples(st.integers(10, 200), st.integers(0, 40)), min_size=1, max_size=3)
    ladders = [
        wimax_env.Ladder(*np.cumsum(each, axis=0).T.tolist())
        for each in draw(st.lists(rungs, min_size=1, max_size=3))
    ]
    wishes = st.tuples(st.integers(0, len(ladders) - 1), st.integers(1, 3))
    viewers = [(ss.station, ss.cq, *draw(wishes)) for ss in cell.subscribers]
    return wimax_env.BroadcastCell(
        cell.relay_cq, cell.bandwidth_khz, viewers, ladders, radio=cell.radio
    )


def assert_resumes_as_if_unbroken(settings, tmp_path, monkeypatch):
    """A run that is stopped at its first checkpoint ends with the weights of an unbroken one."""
    whole, save = agents.train(settings, tmp_path / "whole", quiet=True), training.save_checkpoint

    def interrupt(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(training, "save_checkpoint", interrupt)
        with pytest.raises(KeyboardInterrupt):
            agents.train(settings, tmp_path / "broken", quiet=True)
    resumed = agents.resume(tmp_path / "broken", quiet=True)
    assert len({(run.folder / "agent.safetensors").read_bytes() for run in (whole, resumed)}) == 1
