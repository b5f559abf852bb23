"""A comparison's metrics against a plain loop over outcomes, and under a user's own reward."""

from collections import defaultdict
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image
from support import many_rates, write_trace

import baselines
from baselines.evaluation import cases, caveats, parts
from baselines.evaluation.runner import measure
from wimax_env import InputError, Links, draw_cells
from wimax_env.envs.kinds import find_kind

SIZES = {
    "multicast": {"subscribers": 20, "bandwidth_khz": 1500},
    "reuse": {"subscribers": 20},
    "stream": {"subscribers": 20, "frames": 30},
    "broadcast": {"subscribers": 20, "frames": 30, "bandwidth_khz": 3000},
}


def frugal(outcome):
    return outcome.satisfied.sum() - 0.01 * outcome.used_khz


def outcomes_of(name):
    env = gym.make(find_kind(name).env_id, split="test", **SIZES[name])
    rule, outcomes, over = baselines.Greedy(env), {}, False
    observation, _ = env.reset(seed=5)
    while not over:
        observation, _, terminated, truncated, _ = env.step(rule.predict(observation)[0])
        over = terminated or truncated
        if outcome := env.unwrapped.outcome:
            outcomes[outcome.frame] = outcome
    return list(outcomes.values())


@pytest.mark.parametrize("name", SIZES)
def test_the_metrics_follow_from_the_outcomes_under_any_reward(name):
    outcomes, by_viewer = outcomes_of(name), defaultdict(list)
    for outcome in outcomes:
        service = outcome.satisfied if outcome.quality is None else outcome.quality
        for viewer, got in zip(outcome.viewer, service, strict=True):
            by_viewer[viewer].append(got)
    means = np.array([np.mean(got) for got in by_viewer.values()])
    expected = {
        "value": np.mean([outcome.reward for outcome in outcomes]),
        "used_khz": np.mean([outcome.used_khz for outcome in outcomes]),
        "satisfied_users": np.mean([outcome.satisfied.sum() for outcome in outcomes]),
        "jain_index": means.sum() ** 2 / (len(means) * (means**2).sum()),
        "fifth_percentile": np.percentile(means, 5),
    }
    own_value = np.mean([frugal(outcome) for outcome in outcomes])
    for reward, value in ((None, expected["value"]), (frugal, own_value)):
        played = cases.drawn_cases(find_kind(name), 1, 5, SIZES[name] | {"reward": reward})
        metrics = measure("greedy", played)
        assert {key: metrics[key][0] for key in expected} == pytest.approx(
            expected | {"value": value}
        )


def test_a_broadcast_cell_scores_alike_when_planned_and_when_stepped():
    env = gym.make("WimaxBroadcast-v0", subscribers=20, bandwidth_khz=3000)
    env.reset(seed=0)
    cell = env.unwrapped.cell
    episode = {"cells": [cell], "frames": 1, "report_delay": 0}
    stepped = measure("greedy", cases.drawn_cases(find_kind("broadcast"), 1, 0, episode))
    planned = measure("greedy", cases.given_cells([cell]))
    for key in ("value", "satisfied_users", "jain_index", "fifth_percentile"):
        assert planned[key] == pytest.approx(stepped[key])


def test_nothing_is_called_the_optimum_of_an_own_reward(tmp_path, blank_pictures, monkeypatch):
    monkeypatch.setattr("sys.argv", ["script.py"])  # which results.json records
    cells = [many_rates(200, 10), *draw_cells(2, subscribers=20)]
    report = baselines.compare([], cells, reward=frugal, time_limit_s=0)
    assert (report.unit, report.for_built_in_reward) == ("reward", ["optimal"])
    assert report.unproven["optimal"].cases == 1
    assert "for the built-in reward" in report.notes[0]
    report.save(tmp_path)
    for text in (repr(report), *(path.read_text() for path in tmp_path.glob("*.[cj]s*"))):
        assert "optimum" not in text
        assert "how_often_optimal" not in text


def test_an_own_reward_on_logs_says_what_its_intervals_leave_out(tmp_path):
    for number in range(12):
        write_trace(tmp_path / f"{number}.csv", [3 + number, 5, 9, 2 + number] * 5)
    arguments = {"frames": 3, "subscribers": 9, "traces": tmp_path, "optimum": False}
    report = baselines.compare_streams([], 4, reward=frugal, **arguments)
    assert report.by_source == {}
    assert report.notes[-1].startswith("intervals hold only for these")


def test_a_reward_given_by_name_stays_in_the_main_process():
    played = cases.drawn_cases(find_kind("stream"), 1, 0, {"reward": f"{__name__}:frugal"})
    assert parts.pack(played.for_workers()) is None


def test_a_model_cannot_bring_a_reward_of_its_own():
    with pytest.raises(InputError, match="reward in a model's form"):
        baselines.compare([baselines.Model("naive", form={"reward": frugal})], draw_cells(1))


def test_the_command_takes_a_reward_with_a_suite(wimax, tmp_path, blank_pictures):
    flags = "--suite", "default-v1", "--cases", 2, "--out", tmp_path
    status, output, _ = wimax("evaluate", "naive", "--reward", f"{__name__}:frugal", *flags)
    assert status == 0
    assert "optimal: solved for the built-in reward" in output


def short_links(rng):
    return Links(rng.uniform(5, 30, (3, 6, 2)), [30])


@pytest.mark.parametrize("env", ["stream", pytest.param("broadcast", marks=pytest.mark.slow)])
def test_the_commands_play_links(env, wimax, tmp_path, blank_pictures):
    flags = "--env", env, "--links", f"{__name__}:short_links"
    assert wimax("evaluate", "greedy", *flags, "--cases", 2, "--out", tmp_path)[0] == 0
    policies = "--policies", "greedy", "myopic"
    assert wimax("play", *flags, *policies, "--scale", 0.1, "--out", tmp_path / "a.gif")[0] == 0
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 3


def total_snr(outcome):
    return outcome.snr_db.sum()


@pytest.mark.parametrize("generator", ["path_loss", "urban"])
def test_an_own_reward_reads_the_snrs_of_drawn_cells(generator):
    task = {"generator": generator, "reward": total_snr}
    env, expected = gym.make("WimaxMulticast-v0", split="test", **task), []
    for case in range(5):
        env.reset(seed=None if case else cases.SEED)
        expected.append(env.step(150)[1])
    suite = cases.suite_cases(f"{generator.replace('_', '-')}-v1", 5, reward=total_snr)
    for played in (cases.drawn_cases(find_kind("multicast"), 5, cases.SEED, task), suite):
        for policy in (
            "greedy",
            baselines.Model(act=lambda _, action_masks: len(action_masks) - 1),
        ):
            assert measure(policy, played)["value"] == pytest.approx(expected)


def test_an_agent_is_warned_of_another_reward_and_of_links_that_it_saw():
    links = short_links(np.random.default_rng(0))
    for trained, reward in (({"reward": "my:reward"}, None), ({}, frugal)):
        agent = SimpleNamespace(trained_for={"env": "stream"} | trained, seen={links.checksum()})
        played = cases.drawn_cases(find_kind("stream"), 1, 0, {"links": links, "reward": reward})
        (warning,) = caveats.task_mismatch("it", agent, played)
        assert ("--reward my:reward" in warning) == bool(trained)
        assert "1 of these Links" in next(caveats.seen_in_training("it", agent, played))


def test_the_report_says_when_it_rests_on_few_links_or_on_poor_references():
    flickering = np.tile([[[30.0]], [[-30.0]]], (2, 1, 1))
    report = baselines.compare_episodes([], "stream", 2, links=Links(flickering), bound=True)
    assert report.warnings[0].startswith("the 2 cases are drawn from 1 Links")
    assert any(note.startswith("cautious: keep=") for note in report.notes)
    assert report.notes[-1] == "a share of the bound is negative where penalties exceed gains"
    report.against = ["myopic"]
    played = cases.drawn_cases(find_kind("stream"), 1, 0, {})
    assert "less than sending nothing" in next(caveats.weak_comparison(report, played))
