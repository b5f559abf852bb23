import copy
import functools
import json

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import broadcast_cells, legal_action, write_trace

import baselines
import wimax_env
from wimax_env import BroadcastCell, Channel, InputError, Ladder, decode_observation
from wimax_env.envs.broadcast.env import BroadcastBatch

STILL = Channel(correlation=1, speed_m_per_frame=0, leave_probability=0)
LADDER = Ladder([64, 192], [20, 50])
CELL = BroadcastCell(
    [6], 400, [(0, 2, 0, 2), (1, 4, 0, 1), (0, 6, 1, 2)], [LADDER, LADDER], radio="paper"
)


def broadcast(**arguments):
    return gym.make("WimaxBroadcast-v0", **arguments)


def on(cell, **arguments):
    env = broadcast(cells=[cell], **arguments)
    return env, *env.reset(seed=0)


def stop(env):
    return env.step(env.action_space.n - 1)


def test_a_step_adds_a_layer_with_feed_and_reclaim():
    env, _, _ = on(CELL, frames=1)
    action = env.unwrapped.action
    infos = [env.step(each)[4] for each in (action(1, 0, 2), action(0, 0, 1), action(0, 0, 1))]
    assert [info["spent_khz"] for info in infos] == pytest.approx(
        [64 / 6 + 64 / 4, 64 / 2 - 64 / 6, 128 / 2]
    )
    assert [info["reclaimed_khz"] for info in infos] == pytest.approx([0, 64 / 6, 0])
    allocation = env.unwrapped.allocation
    assert (allocation.layers, allocation.tables[0, 0]) == ([2, 1, 0], {1: 0, 2: 192, 4: 0, 6: 0})
    assert env.step(action(0, 0, 1))[4]["illegal_action"]
    assert stop(env)[1:3] == (pytest.approx(0.7), True)


def test_drops_and_outages_cost_and_leaving_does_not():
    def rewards(channel):
        env, _, _ = on(CELL, frames=3, channel=channel, drop_penalty=2, outage_penalty=3)
        earned = []
        for layers in (2, 1, 0):
            assert [env.step(env.unwrapped.action(0, 0, 1))[1] for _ in range(layers)] == [
                0
            ] * layers
            earned.append(stop(env)[1])
        return earned

    assert rewards(STILL) == pytest.approx([0.5, 0.2 - 2 * 0.3, -2 * 0.2 - 3])
    assert rewards(Channel(leave_probability=1, join_probability=0)) == [0.5, 0, 0]


@settings(max_examples=60)
@given(broadcast_cells(), st.randoms())
def test_the_observation_prices_each_action(cell, random):
    env, observation, info = on(cell, frames=1)
    over = False
    while not over:
        parts, before = decode_observation(observation), env.unwrapped.allocation
        assert (parts["legal"].ravel() == info["action_mask"][:-1]).all()
        action = random.choice(np.flatnonzero(info["action_mask"]))
        observation, reward, over, _, info = env.step(action)
        after = env.unwrapped.allocation
        wimax_env.check_allocation(cell, after)
        if action < parts["gain"].size:
            assert parts["gain"].flat[action] == pytest.approx(after.value - before.value, abs=1e-4)
            assert parts["cost_khz"].flat[action] == pytest.approx(
                after.used_khz - before.used_khz, rel=1e-4
            )
    assert reward == pytest.approx(after.value)


@pytest.mark.parametrize("env_id", ["WimaxBroadcast-v0", "WimaxBroadcastMargins-v0"])
@pytest.mark.parametrize("delay", [1, 3])
def test_channels_not_yet_reported_are_invisible(env_id, delay):
    env = gym.make(
        env_id,
        report_delay=delay,
        generator="uniform",
        subscribers=30,
        channel=Channel(leave_probability=0),
    )
    _, info = env.reset(seed=0)
    twin = copy.deepcopy(env)
    twin.unwrapped.batch.mobility.viewers["mean_snr_db"] -= (
        60  # every channel from the next frame on
    )
    rng, frame, rewards_differ = np.random.default_rng(0), 0, False
    while frame <= delay:
        action = (
            legal_action(rng, info["action_mask"])
            if "action_mask" in info
            else env.action_space.low
        )
        (observation, reward, _, _, info), (seen, other_reward, _, _, told) = (
            env.step(action),
            twin.step(action),
        )
        frame = info["frame"]
        assert (observation == seen).all() == (frame <= delay)
        assert gym.utils.env_checker.data_equivalence(info, told) or frame > delay
        assert reward == other_reward == 0 or info["frame_ended"]
        rewards_differ |= reward != other_reward
    assert rewards_differ


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_reports_are_the_truth_of_some_frames_before(delay):
    env = broadcast(report_delay=delay, frames=30, channel=Channel(leave_probability=0.1))
    batch, policy, (observation, _) = env.unwrapped.batch, baselines.Greedy(env), env.reset(seed=0)
    true_cqs, decoded = [], []
    for frame in range(29):
        parts, qualities = decode_observation(observation), batch.state.subscribers["quality"][0]
        true_cqs.append(np.append(batch.state.efficiencies, 0)[qualities])
        for slot in np.flatnonzero(parts["present"]):
            watched = parts["frames_watched"][slot]
            assert parts["report_age"][slot] == min(delay, watched)
            assert parts["cq"][slot] == pytest.approx(
                true_cqs[frame - min(delay, watched)][slot], rel=1e-5
            )
            late = max(delay, 1)
            assert parts["reported_layers"][slot] == (
                decoded[frame - late][slot] if watched >= late else 0
            )
        ended = False
        while not ended:
            observation, _, _, _, info = env.step(policy.predict(observation)[0])
            ended = info["frame_ended"]
        decoded.append(batch.broadcast.hidden["layers"][0].copy())
    assert np.max(decoded) > 2


def test_a_share_of_the_viewers_report_and_programmes_follow_zipf():
    env = broadcast(report_share=0.3, subscribers=4000, channel=Channel(leave_probability=0))
    env.reset(seed=0)
    parts = decode_observation([stop(env) for _ in range(20)][-1][0])
    assert (parts["report_age"] == 1).mean() == pytest.approx(0.3, abs=0.03)
    chances = np.arange(1, 6) ** -0.8
    assert np.bincount(parts["programme"]) / 4000 == pytest.approx(
        chances / chances.sum(), abs=0.02
    )
    assert set(parts["max_layers"]) == {2, 3, 4, 5}
    assert (100 * parts["ladder_worth"][:, 0]).round().tolist() == [23, 27, 9, 23, 27]


def test_all_policies_meet_the_same_channels_and_reports():
    def reports(env_id, pick):
        env, seen = gym.make(env_id, report_share=0.5, frames=8), []
        _, info = env.reset(seed=4)
        while len(seen) < 7:
            info = env.step(pick(env, info))[4]
            known = env.unwrapped.batch.broadcast.known[
                ["present", "programme", "quality", "report_age"]
            ]
            seen += [known.tolist()] * info["frame_ended"]
        return seen

    idle = reports("WimaxBroadcast-v0", lambda env, _: env.action_space.n - 1)
    assert idle == reports("WimaxBroadcast-v0", lambda _, info: info["action_mask"].argmax())
    assert idle == reports("WimaxBroadcastMargins-v0", lambda env, _: env.action_space.high)


def test_spaces_do_not_depend_on_the_viewers():
    few, many = (gym.make("WimaxBroadcastMargins-v0", subscribers=n) for n in (3, 3000))
    assert (few.observation_space, few.action_space) == (many.observation_space, many.action_space)
    assert few.action_space.shape == (30,)
    assert broadcast(subscribers=3).action_space == broadcast(subscribers=3000).action_space


@pytest.mark.parametrize("margin_db", [0, 4])
def test_equal_margins_are_backoff_filled_greedily(margin_db, monkeypatch):
    monkeypatch.setattr("baselines.policies.link_adaptation._EXACT_UP_TO", 0)

    class Equal:
        def predict(self, observations):
            return np.full((len(observations), 30), margin_db), None

    policies = {
        "form": baselines.Model(Equal(), form={"margins": True}),
        "rule": baselines.Backoff(None, {"margin_db": margin_db}),
    }
    scores = baselines.compare_episodes(policies, "broadcast", 2, frames=5, subscribers=40).scores
    assert scores["form"]["value"] == pytest.approx(scores["rule"]["value"])


def test_viewers_follow_measured_traces(tmp_path):
    write_trace(tmp_path / "a.csv", [9] * 50)
    env = broadcast(traces=tmp_path)
    env.reset(seed=0)
    assert set(env.unwrapped.cell.cqs) == {2.4063}


def test_metrics_of_a_known_episode():
    class Flickers(baselines.Reference):
        def order(self, frame):
            return [0] if frame.index % 2 == 0 else []

    report = baselines.compare_episodes(
        [Flickers], "broadcast", 1, cells=[CELL], frames=4, channel=STILL
    )
    expected = {
        "value": -0.5,
        "mean_quality": 50 / 6,
        "outages_per_viewer": 2 / 3,
        "drops_per_viewer": 2 / 3,
        "jain_index": 1 / 3,
        "failed_share": 0,
        "used_khz": 48,
    }
    assert {name: report.mean("Flickers", name) for name in expected} == pytest.approx(expected)
    assert report.timelines["Flickers"][:, 0].tolist() == [50, 0, 50, 0]


@pytest.mark.parametrize("suffix", ["json", "csv"])
@settings(max_examples=30)
@given(broadcast_cells().filter(lambda cell: cell.size))
def test_cells_survive_saving(tmp_path, suffix, cell):
    wimax_env.save_cell(cell, path := tmp_path / f"cell.{suffix}")
    named = [
        Ladder(p.rates_kbps, p.qualities, name)
        for p, name in zip(cell.programmes, cell.programme_ids, strict=True)
    ]
    options = {"bandwidth_khz": cell.bandwidth_khz, "radio": cell.radio, "ladders": named}
    assert wimax_env.load_cell(path, **options if suffix == "csv" else {}) == cell


def test_solve_prints_layers_and_tables(wimax, root, tmp_path):
    command = [
        "solve",
        root / "docs/examples/broadcast.csv",
        "--bandwidth",
        1500,
        "--ladders",
        root / "docs/examples/ladders.csv",
    ]
    status, output, _ = wimax(*command, "--plot", "a.png", "--csv", "a.csv")
    document = json.loads(wimax(*command, "--json")[1])
    assert status == 0
    assert document["layers"] == {"tablet": 2, "phone": 2, "kiosk": 2, "watch": 1}
    assert document["tables"]["RS1"]["news"] == {"CQI 4": 150}
    assert "RS1 news" in output
    assert (tmp_path / "a.png").stat().st_size
    assert (
        wimax("play", "--env", "broadcast", "--frames", 2, "--subscribers", 9, "--scale", 0.3)[0]
        == 0
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Ladder([235, 200], [23, 52]), r"rise strictly, got \[235.0, 200.0\]"),
        (lambda: Ladder([235, 560], [52, 23]), "23 follows 52"),
        (lambda: Ladder([235, 560], [52]), r"each of 2 rates, got \[52\]"),
        (lambda: BroadcastCell([], 80, [(0, 2.4063, 3, 1)], [LADDER]), "unknown programme 3"),
        (lambda: BroadcastCell([], 80, [(0, 2.4063, 0, 0)], [LADDER]), "max_layers 0"),
        (lambda: broadcast(report_delay=-1), "report_delay.*got -1"),
        (lambda: broadcast(report_share=2), "report_share.*got 2"),
        (lambda: broadcast(ladders=["opera"]), "unknown genre 'opera'"),
        (
            lambda: broadcast(
                programmes=1000, relays=1000, radio="3gpp", report_delay=1000, subscribers=10**6
            ),
            "would need about",
        ),
        (
            lambda: broadcast(radio="paper", relays=0).reset(seed=0, options={"cell": CELL}),
            "1 relays, but the spaces allow 0",
        ),
        (lambda: on(CELL, margins=True)[0].step([np.nan] * 4), "4 margins in dB"),
        (lambda: baselines.solve(CELL, "naive"), "naive has no rule for several programmes"),
        (lambda: baselines.solve(CELL.requests, "backoff"), "backoff plays only WimaxBroadcast-v0"),
    ],
)
def test_bad_input_names_the_value(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("ladders", "programme,rate,quality\na,100,50\na,200,40", "programme 'a': .*40 follows 50"),
        (
            "ladders",
            "programme,layer,rate,quality\na,1,200,40\na,2,100,50",
            "programme 'a': .*rise",
        ),
        (
            "cell",
            "id,cqi,programme\na,7,opera",
            "row 2: unknown programme 'opera'; allowed: sports",
        ),
        ("cell", "id,cqi,programme,max_layers\na,7,news,1.5", "row 2: max_layers.*'1.5'"),
    ],
)
def test_wrong_files(tmp_path, name, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        getattr(wimax_env, f"load_{name}")(tmp_path / "a.csv")


def test_ladders_as_spreadsheets_save_them(tmp_path):
    path = tmp_path / "ladders.csv"
    path.write_text("programme,rate,quality\nNews,100,20\n,200,40\nnews ,300,60\nnews.,400,70\n")
    assert wimax_env.load_ladders(path) == (
        wimax_env.Ladder([100, 200, 300], [20, 40, 60], "News"),
        wimax_env.Ladder([400], [70], "news."),  # punctuation counts, unlike case and spacing
    )
    path.write_text(path.read_text() + "Total,600,120\n")
    with pytest.raises(wimax_env.InputError, match=r"row 6: .*'Total'"):
        wimax_env.load_ladders(path)


def test_the_scorer_checks_the_reward(monkeypatch):
    step_rows = BroadcastBatch.step_rows

    @functools.wraps(step_rows)
    def overpaid(self, actions, out, turn):
        step_rows(self, actions, out, turn)
        out.reports["reward"] *= 1.01

    monkeypatch.setattr(BroadcastBatch, "step_rows", overpaid)
    with pytest.raises(wimax_env.InvalidAllocationError, match="rewards are not those"):
        baselines.compare_episodes(["greedy"], "broadcast", 1, frames=2, subscribers=9)
