"""Coverage, by simulation."""

import numpy as np
import pytest
from support import write_trace

import baselines
from baselines.evaluation.statistics import Sources, mean_interval


def coverage(intervals):
    return np.mean([interval.low <= 0 <= interval.high for interval in intervals])


@pytest.mark.parametrize("seeds", range(2, 11))
@pytest.mark.parametrize("seed_spread", [0, 0.3, 5])
def test_intervals_over_training_seeds_cover(seeds, seed_spread):
    rng = np.random.default_rng(seeds)

    def scores():
        by_seed, by_case = rng.normal(0, seed_spread, (seeds, 1)), rng.normal(0, 1, 40)
        return by_seed + by_case + rng.normal(0, 0.5, (seeds, 40))

    assert coverage(mean_interval(scores()) for _ in range(400)) >= 0.92
    assert coverage(mean_interval(scores(), scores()) for _ in range(200)) >= 0.92


@pytest.mark.parametrize("cases", [2, 3, 10])
def test_intervals_over_few_cases_cover_and_no_more(cases):
    rng = np.random.default_rng(0)
    assert 0.93 <= coverage(mean_interval(rng.normal(size=cases)) for _ in range(2000)) <= 0.97


@pytest.mark.parametrize("logs", [2, 4, 20])
def test_intervals_over_few_logs_cover(logs):
    rng, allowing, ignoring = np.random.default_rng(logs), [], []
    for _ in range(400):
        leads, lengths = rng.normal(size=logs), rng.lognormal(0, 0.7, logs)
        viewers = rng.multinomial(50, lengths / lengths.sum(), 60) / 50
        sources = Sources(viewers.mean(axis=0), viewers.mean(axis=0) * leads)
        allowing.append(mean_interval(viewers @ leads, sources=sources))
        ignoring.append(mean_interval(viewers @ leads))
    assert coverage(allowing) >= 0.9
    assert coverage(ignoring) < 0.5


@pytest.mark.parametrize("env", ["stream", "broadcast"])
def test_a_report_splits_its_value_over_the_logs(tmp_path, env):
    for index in range(8):
        write_trace(tmp_path / f"{index}.csv", [15 - index, 15 - 2 * index] * 20)
    report = baselines.compare_episodes(
        ["greedy"], env, 10, traces=tmp_path, frames=5, subscribers=10
    )
    assert report.by_source["greedy"].sum() == pytest.approx(report.mean("greedy"))
    ours, plain = report.interval("greedy"), mean_interval(report.scores["greedy"]["value"])
    assert ours.high - ours.low > 2 * (plain.high - plain.low)
    assert any("2 logs" in note for note in report.notes)


def test_rounding_is_no_lead():
    scores = np.linspace(1, 3, 6)
    assert mean_interval(scores * (1 + 1e-15), scores) == (0, 0, 0)
