"""Relays that share bands: the budget, the planning of bands, and who refuses such a cell."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import banded_cells, cells, env_for, legal_action

import baselines
from wimax_env import (
    Cell,
    InputError,
    InvalidAllocationError,
    check_allocation,
    decode_observation,
    draw_cells,
)

REUSE = "WimaxReuse-v0"
# The feed takes 64 kHz for 384 kbit/s. The relays' tables take 96, 64 and 32 kHz.
THREE_RELAYS = [6, 6, 6], 192, [(1, 4, 384), (2, 6, 384), (3, 2, 64)]


def reuse_env(cell, **arguments):
    env = gym.make(REUSE, subscribers=cell.size, radio=cell.radio, **arguments)
    return env, *env.reset(seed=0, options={"cell": cell})


def test_a_pick_inside_its_bands_width_is_free():
    env, _, _ = reuse_env(Cell(*THREE_RELAYS, bands=["a", "a", "b"]), render_mode="ansi")
    used_khz = []
    for action in range(3):
        env.step(action)
        used_khz.append(env.unwrapped.allocation.used_khz)
    assert used_khz == pytest.approx([64 + 96, 64 + 96, 64 + 96 + 32])
    assert "Band a, 96 kHz wide: RS1, RS2\nBand b, 32 kHz wide: RS3" in env.render()


def test_the_check_of_allocations_knows_the_bands():
    shared = Cell(*THREE_RELAYS, bands=[0, 0, 1])
    allocation = baselines.solve(shared, "optimal")
    assert allocation.satisfied == [0, 1, 2]
    check_allocation(shared, allocation)
    for bands in (None, [0, 1, 1]):
        with pytest.raises(InvalidAllocationError):
            check_allocation(Cell(*THREE_RELAYS, bands=bands), allocation)


@given(cells(12), st.integers(0, 99), st.sampled_from(["throughput", "users"]))
def test_a_band_for_each_relay_is_the_papers_problem(cell, seed, objective):
    apart = Cell(**cell.to_dict() | {"bands": list(range(len(cell.relay_cq)))})
    paper, _, info = env_for(cell, objective=objective)
    reuse, _, _ = reuse_env(apart, objective=objective)
    rng, over = np.random.default_rng(seed), False
    while not over:
        assert (reuse.unwrapped.action_masks() == info["action_mask"]).all()
        action = legal_action(rng, info["action_mask"])
        _, reward, over, _, info = paper.step(action)
        assert reuse.step(action)[1:3] == (reward, over)
    assert reuse.unwrapped.allocation == paper.unwrapped.allocation


def khz_to_serve(cell, picks):
    """The budget's rule, written out plainly."""

    def table_khz(links):
        sent = khz = 0
        for cq in sorted({cq for cq, _ in links}):
            rate = max(rate for own, rate in links if own == cq)
            khz += max(rate - sent, 0) / cq
            sent = max(sent, rate)
        return khz

    chosen = [cell.subscribers[index] for index in picks]
    feeds = [(cell.relay_cq[station - 1] if station else cq, rate) for station, cq, rate in chosen]
    widths = dict.fromkeys(cell.bands, 0)
    for relay, band in enumerate(cell.bands, 1):
        links = [(cq, rate) for station, cq, rate in chosen if station == relay]
        widths[band] = max(widths[band], table_khz(links))
    return table_khz(feeds) + sum(widths.values())


@given(banded_cells(12), st.integers(0, 99))
def test_costs_and_masks_follow_the_widths(cell, seed):
    env, _, info = reuse_env(cell)
    rng, picks, over = np.random.default_rng(seed), [], False
    while not over:
        satisfied = env.unwrapped.allocation.satisfied
        for index in set(range(cell.size)) - set(satisfied):
            spare_khz = cell.bandwidth_khz - khz_to_serve(cell, [*picks, index])
            assert abs(spare_khz) < 1e-6 or info["action_mask"][index] == (spare_khz > 0)
        action = legal_action(rng, info["action_mask"])
        picks += [action] if action < cell.size else []
        _, _, over, _, info = env.step(action)
        assert env.unwrapped.allocation.used_khz == pytest.approx(khz_to_serve(cell, picks))
    check_allocation(cell, env.unwrapped.allocation)


def test_the_observation_shows_bands_and_spare_width():
    env, _, _ = reuse_env(Cell(*THREE_RELAYS, bands=[7, 7, 3]))
    parts = decode_observation(env.step(0)[0])
    assert parts["band"].tolist() == [1, 1, 2]
    assert parts["band_relays"].tolist() == [2, 2, 1]
    assert parts["spare_khz"] == pytest.approx([0, 96, 0], abs=1e-3)
    assert parts["own_cost_khz"] == pytest.approx([0, 64, 32], abs=1e-3)
    assert parts["relay_cost_khz"] == pytest.approx([0, 0, 32], abs=1e-3)


def test_relays_of_one_band_stand_far_apart():
    nearest_is_in_own_band = []
    for cell in draw_cells(30, env="reuse", bands=3):
        sites_m, bands = cell.positions.stations_m[1:], np.array(cell.bands)
        distances_m = np.linalg.norm(sites_m[:, None] - sites_m, axis=2) + 1e9 * np.eye(12)
        nearest_is_in_own_band += list(bands[distances_m.argmin(axis=1)] == bands)
        assert len(set(cell.bands)) == 3
    assert np.mean(nearest_is_in_own_band) < 0.02  # by chance, 3 in 11


def test_sharing_raises_the_optimum_and_lowers_the_coverage():
    one, two, twelve = (
        draw_cells(40, split="validation", env="reuse", bands=bands) for bands in (1, 2, 12)
    )
    for few, many in zip(one, twelve, strict=True):
        assert set(few.ids) <= set(many.ids)
    assert sum(cell.size for cell in one) < 0.95 * sum(cell.size for cell in twelve)
    shared, apart = (
        sum(baselines.solve(cell, "optimal").value for cell in each) for each in (two, twelve)
    )
    assert shared > 1.3 * apart


@pytest.mark.parametrize("env_id", ["WimaxMulticast-v0", "WimaxStream-v0"])
def test_other_environments_refuse_shared_bands(env_id):
    cell = Cell(*THREE_RELAYS, bands=[0, 0, 1])
    with pytest.raises(InputError, match=REUSE):
        gym.make(env_id, cells=[cell])
    with pytest.raises(InputError, match=REUSE):
        gym.make(env_id).reset(options={"cell": cell})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Cell(*THREE_RELAYS, bands=[0, 1]), "bands"),
        (lambda: gym.make(REUSE, bands=0), "bands must be"),
        (lambda: gym.make(REUSE, generator="path_loss"), "no interference"),
        (lambda: gym.make("WimaxStream-v0", bands=2), "bands"),
    ],
)
def test_bad_bands_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
