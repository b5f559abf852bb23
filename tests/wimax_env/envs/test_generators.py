import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import wimax_env
from wimax_env import Cell, Channel, draw_cells
from wimax_env.core.random import episode_key


def pooled(cells, column):
    return np.concatenate([getattr(cell, column) for cell in cells])


def test_uniform_generator_follows_the_paper():
    cells = draw_cells(1500)
    supports = {
        "relay_cq": [2, 4, 6],
        "stations": [0, 1, 2, 3, 4, 5],
        "cqs": [1, 2, 4, 6],
        "rates_kbps": [64, 128, 192, 384, 768, 2048],
    }
    for column, support in supports.items():
        values, counts = np.unique(pooled(cells, column), return_counts=True)
        assert values.tolist() == support
        assert stats.chisquare(counts).pvalue > 1e-3
    assert (min(cell.size for cell in cells), max(cell.size for cell in cells)) == (10, 150)
    decades = np.log10([cell.bandwidth_khz / 1000 for cell in cells])
    assert stats.kstest(decades, "uniform").pvalue > 1e-3


def test_path_loss_matches_its_closed_form():
    """Without shadowing or relays, the share of SSs above an SNR is the area within its range."""
    channel = Channel(shadowing_db=0, bs_snr_db=4, attenuation=3)
    cqs = pooled(draw_cells(200, relays=0, generator="path_loss", channel=channel), "cqs")
    radio = wimax_env.load_radio("paper")
    for cq, threshold_db in zip(radio.efficiencies, radio.snr_thresholds_db, strict=True):
        reach = min(10 ** ((4 - threshold_db) / 30), 1)
        assert (cqs >= cq).mean() == pytest.approx(reach**2, abs=0.015)


def test_relays_can_be_a_range():
    assert {len(cell.relay_cq) for cell in draw_cells(60, relays=(0, 3))} == {0, 1, 2, 3}


@np.errstate(over="ignore")  # keys wrap around
def test_splits_share_no_key():
    for split in range(3):
        for seed in (0, 1, 2**64 - 1):
            assert episode_key(np.uint64(seed), np.uint64(seed), split) >> 62 == split


def test_drawn_cells_are_the_environments():
    env = gym.make("WimaxMulticast-v0", split="test")
    for index, cell in enumerate(draw_cells(3, seed=4)):
        env.reset(seed=None if index else 4)
        assert env.unwrapped.cell == cell


def test_own_generator_and_values():
    env = gym.make(
        "WimaxMulticast-v0",
        generator=lambda rng: Cell([], 1000, [(0, 2, 64 * rng.integers(1, 20))]),
        objective=lambda cell: -cell.rates_kbps,
    )
    rewards = []
    for seed in (0, 1, 2, 0):
        env.reset(seed=seed)
        rewards.append(env.step(0)[1])
        assert rewards[-1] == -env.unwrapped.cell.rates_kbps[0]
    assert rewards[0] == rewards[3]
    assert len(set(rewards)) > 1


def test_a_folder_of_cells(tmp_path, figure2):
    wimax_env.save_cell(figure2, tmp_path / "a.json")
    wimax_env.save_cell(figure2.with_bandwidth(5), tmp_path / "deep" / "b.json")
    assert {cell.bandwidth_khz for cell in draw_cells(20, cells=tmp_path)} == {5, 80}
    budgets = {
        cell.bandwidth_khz for cell in draw_cells(20, cells=tmp_path, bandwidth_khz=(90, 99))
    }
    assert len(budgets) > 2
    assert budgets <= set(range(90, 100))
    assert gym.make("WimaxMulticast-v0", cells=tmp_path).action_space.n == 7
