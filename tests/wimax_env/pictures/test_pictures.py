import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from matplotlib.patches import Circle
from support import cells, env_for

import baselines
from baselines.heuristics.plan import plan_serving
from wimax_env import Cell, draw_cells
from wimax_env.pictures.scene import defining_subscribers


def test_ansi_shows_riders_tables_budget_and_reclaim(figure2):
    env, _, _ = env_for(figure2.with_bandwidth(112), render_mode="ansi")
    env.step(2)
    env.step(4)
    text = env.render()
    assert "3 of 6 SSs satisfied, 384 kbit/s; 74.67 of 112 kHz used" in text
    assert "Served SS4: 2 newly satisfied; spent 10.7 kHz, reclaimed 21.3 kHz" in text
    assert "RS1 (CQ 6)  *SS2:6/192 +SS3:4/64 *SS4:4/128" in text
    assert ["RS1", "-", "-", "128", "64"] in [line.split() for line in text.splitlines()]


def test_rgb_array_needs_no_display_and_follows_the_state(small, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    env = gym.make(**small, render_mode="rgb_array")
    _, info = env.reset(seed=0)
    first = env.render()
    env.step(info["action_mask"].argmax())
    assert (first.shape, first.dtype) == ((480, 800, 3), np.uint8)
    assert (env.render() != first).any()


@pytest.mark.parametrize(
    "cell",
    [
        Cell([], 0, []),
        Cell([2], 80, [(1, 2, 64)], ids=["$\\frac$ 漢\x1b"], relay_ids=["$^$"], name="$_$"),
        draw_cells(1, subscribers=500, relays=40, radio="3gpp")[0],
        draw_cells(1, generator="urban")[0],
    ],
)
def test_any_cell_can_be_drawn(cell):
    env, _, _ = env_for(cell, render_mode="rgb_array")
    env.step(0)
    assert env.render().std() > 0


@pytest.mark.parametrize("env_id", ["WimaxMulticast-v0", "WimaxStream-v0", "WimaxBroadcast-v0"])
def test_a_city_is_drawn_as_a_map(env_id):
    env = gym.make(env_id, generator="urban", render_mode="rgb_array").unwrapped
    env.reset(seed=0)
    figure = env.visualizer.figure(env.visualizer.scene(0))
    centres = {tuple(circle.center) for circle in figure.findobj(Circle)}
    assert len(centres) == 6  # the cell, and five crowds
    assert centres == set(map(tuple, env.cell.positions.stations_m))


def test_human_mode_prints_where_there_is_no_display(figure2, capsys):
    env, _, _ = env_for(figure2, render_mode="human")
    env.step(1)
    env.close()
    assert "Served SS1" in capsys.readouterr().out


def test_vector_renders_each_copy(small):
    env = gym.make_vec(**small, num_envs=2, render_mode="ansi")
    env.reset(seed=0)
    single = gym.make(**small, render_mode="ansi")
    single.reset(seed=1)
    env.step([0, 1])
    single.step(1)
    assert env.render()[1] == single.render()


@given(cells(12))
def test_pace_setters_are_the_fewest_that_give_the_tables(cell):
    best = baselines.solve(cell, "optimal")
    picked = defining_subscribers(cell, best)

    def tables(picks):
        plan = plan_serving(cell, np.array(sorted(picks), np.int64))
        return plan.allocation(cell, cell.rates_kbps).tables

    assert tables(picked) == best.tables
    assert all(tables(picked - {index}) != best.tables for index in picked)
