"""The agent for shared bands, and its training."""

from dataclasses import replace

import gymnasium as gym
import pytest
from hypothesis import given, settings
from support import banded_cells, play

import agents
import baselines
from wimax_env import InputError, check_allocation, draw_cells

pytestmark = pytest.mark.usefixtures("blank_pictures")


@pytest.fixture(scope="module")
def agent():
    return agents.load("reuse")


@pytest.mark.parametrize(
    ("count", "arguments"),
    [
        (50, {}),
        (15, {"subscribers": 300, "relays": 24, "bands": 3, "channel": {"crowds": 24}}),
        pytest.param(60, {"radio": "3gpp"}, marks=pytest.mark.slow),
    ],
)
def test_it_beats_priced(agent, count, arguments):
    cells = draw_cells(count, split="validation", env="reuse", **arguments)
    report = baselines.compare({"agent": agent}, cells)
    assert report.interval("agent", "priced").low > 0
    assert report.mean("agent", "share_of_optimum") > 0.99
    assert report.mean("agent", "illegal_picks") == 0


@settings(max_examples=30)
@given(banded_cells(12))
def test_it_plays_any_cell(agent, cell):
    allocation = baselines.solve(cell, agent)
    check_allocation(cell, allocation)
    assert bool(allocation.satisfied) == bool(baselines.solve(cell, "optimal").satisfied)


def test_an_agent_that_knows_no_bands_is_refused():
    with pytest.raises(InputError, match="reuse"):
        baselines.solve(draw_cells(1, env="reuse")[0], agents.load("throughput"))
    with pytest.raises(InputError, match="WimaxReuse-v0"):
        agents.load("reuse").predict(gym.make("WimaxStream-v0").reset(seed=0)[0])


@pytest.mark.parametrize(
    "flags",
    [
        "--env reuse --width 8 --depth 1",
        "--env WimaxReuseShortlist-v0 --algo ppo",
    ],
)
def test_a_trained_run_plays_again(wimax, flags):
    size = "--subscribers 20 --relays 4 --bands 2"
    status, out, err = wimax(
        *f"train {flags} {size} --steps 2048 --eval-cases 5 --folder run".split()
    )
    assert status == 0, err
    assert "priced" in out
    status, out, err = wimax(*f"evaluate run --env reuse {size} --cases 5".split())
    assert status == 0, err


def test_taking_the_largest_sure_gain_first_saves_steps_and_loses_nothing():
    def steps_and_return(agent):
        env = gym.make("WimaxReuse-v0", split="validation")
        rewards = [each for seed in range(3) for each in play(env, agent, env.reset(seed=seed)[0])]
        return len(rewards), sum(rewards)

    agent = agents.load("reuse")
    steps, value = steps_and_return(agent)
    agent.network.architecture = replace(agent.network.architecture, largest_first=False)
    plain_steps, plain_value = steps_and_return(agent)
    assert steps < 0.7 * plain_steps
    assert value == pytest.approx(plain_value, rel=2e-3)
