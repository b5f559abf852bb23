import csv
import json
import zlib

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import baselines
from baselines.evaluation.statistics import mean_interval
from wimax_env import Cell, InputError, decode_observation, draw_cells


class FirstLegal:
    def predict(self, observation, deterministic=True):
        legal = decode_observation(observation)["legal"]
        return np.where(legal.any(axis=-1), legal.argmax(axis=-1), legal.shape[-1]), None


class Stubborn:
    def predict(self, observation, **kwargs):
        return np.zeros(len(observation), int), None


@pytest.fixture(scope="module")
def drawn():
    return draw_cells(30, subscribers=(5, 40))


def test_report_of_a_known_cell(figure2):
    comparison = baselines.compare(["naive"], [figure2, figure2.with_bandwidth(79)])
    assert list(comparison.scores) == ["naive", "bgwa_nt", "greedy", "optimal"]
    row = comparison.summary()["bgwa_nt"]
    assert row["throughput_kbps"] == (384 + 320) / 2
    assert row["share_of_optimum"] == pytest.approx((1 + 320 / 384) / 2)
    assert (row["worst_share"], row["how_often_optimal"]) == (pytest.approx(320 / 384), 0.5)
    assert row["kbps_per_khz"] == pytest.approx((384 / 80 + 320 / (224 / 3)) / 2)
    pair = comparison.summary()["optimal"]["against"]["bgwa_nt"]
    assert (pair["wins"], pair["ties"], pair["losses"]) == (1, 1, 0)
    assert pair["lead"] == pytest.approx(0.032)


def test_any_mix_of_policies(drawn):
    elsewhere = baselines.Greedy(gym.make("WimaxMulticast-v0"), starts=4)
    policies = {
        "object": FirstLegal(),
        "path": "test_comparison:FirstLegal",
        "factory": lambda env: baselines.BGWA_NT(env),
        "bound": elsewhere,
        "named": "greedy@4",
        "stubborn": Stubborn(),
        "pretrained": "throughput",
    }
    comparison = baselines.compare(policies, drawn)
    values = {name: scores["value"].tolist() for name, scores in comparison.scores.items()}
    assert values["object"] == values["path"]
    assert values["factory"] == values["bgwa_nt"]
    assert values["bound"] == values["named"] != values["greedy"]
    assert comparison.mean("stubborn", "illegal_picks") > 10
    assert comparison.mean("pretrained", "illegal_picks") == 0


def test_a_reference_label_cannot_be_taken(drawn):
    with pytest.raises(InputError, match="'optimal' belongs to a reference"):
        baselines.compare({"optimal": "naive"}, drawn)


def test_interval_agrees_with_student_t():
    rng = np.random.default_rng(0)
    common = 100 * rng.random(400)
    lead = rng.normal(0.3, 1, 400)
    ours = mean_interval(common + lead, common)
    assert (ours.low, ours.high) == pytest.approx(
        stats.ttest_1samp(lead, 0).confidence_interval(), abs=0.015
    )


def test_training_seeds_widen_the_interval():
    cases = np.random.default_rng(0).normal(0, 0.1, 400)
    seeds = cases + np.array([[-1.0], [0.0], [1.0]])
    assert mean_interval(seeds.mean(axis=0)).high < 0.02
    assert mean_interval(seeds).high > 0.6


def test_files_keep_text_as_text(tmp_path, capsys):
    cell = Cell([], 80, [(0, 2, 64)], name="=1+1")
    label = "[red]$x^$\x1b"
    comparison = baselines.compare({label: ["naive", "random"]}, [cell])
    comparison.save(tmp_path)
    comparison.print()
    assert "[red]$x^$\\x1b (2 seeds)" in capsys.readouterr().out
    rows = list(csv.DictReader((tmp_path / "cases.csv").read_text().splitlines()))
    assert [(row["case"], row["run"]) for row in rows[:2]] == [("'=1+1", "0"), ("'=1+1", "1")]
    document = json.loads((tmp_path / "results.json").read_text())
    assert (document["format"], document["version"]) == ("wimax-comparison", 2)
    assert document["policies"][label]["against"]["bgwa_nt"]["low"] is None
    assert (tmp_path / "results.png").read_bytes().startswith(b"\x89PNG")


CHECKSUMS = {
    "default-v1": 2529853674,
    "paper-v1": 3504620219,
    "scarce-v1": 3185631992,
    "large-v1": 702487622,
    "path-loss-v1": 2775401830,
    "urban-v1": 3989148751,
    "reuse-v1": 3790365050,
    "reuse-large-v1": 3222649452,
}


@pytest.mark.parametrize("name", CHECKSUMS)
def test_suites_never_change(name):
    checksum = 0
    for cell in baselines.suite(name):
        numbers = [[cell.bandwidth_khz], cell.relay_cq, cell.stations, cell.cqs, cell.rates_kbps]
        numbers.append(cell.bands or ())
        checksum = zlib.crc32(np.hstack(numbers).astype("<f8").tobytes(), checksum)
    assert checksum == CHECKSUMS[name]
