"""`links=` in streams and broadcasts."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import wimax_env
from wimax_env import InputError, Links

STREAM, BROADCAST = "WimaxStream-v0", "WimaxBroadcast-v0"
FORMS = [STREAM, BROADCAST, "WimaxStreamShortlist-v0", "WimaxBroadcastMargins-v0"]


def noise(rng, frames=6, viewers=8, relays=2, **others):
    snr_db = rng.normal(8, 8, (frames, viewers, relays + 1))
    snr_db[rng.random(snr_db.shape) < 0.3] = np.nan
    present = rng.random((frames, viewers)) < 0.8
    return Links(snr_db, rng.normal(20, 3, relays), present=present, **others)


def episodes(count, **sizes):
    return [noise(np.random.default_rng(seed), **sizes) for seed in range(count)]


def numbered(count, frames=4):
    """Links of one viewer, whose SNR is 2, plus 5 for each episode and 1 for each frame."""
    return [Links(np.arange(2.0, frames + 2)[:, None, None] + 5 * at) for at in range(count)]


def snrs_played(env, seed):
    env.reset(seed=seed)
    snrs, done = [], False
    while not done:
        done = env.step(env.action_space.n - 1)[2]
        snrs.append(env.unwrapped.outcome.snr_db[0])
    return snrs


def play(env, seed=0, before_step=lambda batch: None):
    """Return the rewards of a policy that does not depend on the slots of the viewers."""
    batch, rng = env.unwrapped.batch, np.random.default_rng(0)
    _, info = env.reset(seed=seed)
    rewards, done = [], False
    while not done:
        before_step(batch)
        legal = np.flatnonzero(info["action_mask"][:-1])
        if env.spec.id == STREAM:
            legal = legal[np.argsort(batch.mobility.viewers["id"][0, legal])]
        action = rng.choice(legal) if legal.size else env.action_space.n - 1
        _, reward, done, _, info = env.step(action)
        rewards.append(reward)
    return rewards


@pytest.mark.parametrize(
    ("env_id", "arguments"), [(STREAM, {}), (BROADCAST, {"device_layers": 3, "report_delay": 2})]
)
def test_a_recorded_city_episode_replays_with_the_same_rewards(env_id, arguments):
    channel = {"speed_kmh": 50, "leave_probability": 0.05}
    city = gym.make(
        env_id, generator="urban", subscribers=30, frames=25, channel=channel, **arguments
    )
    snr_db, present = np.full((25, 100, 6), np.nan), np.zeros((25, 100), bool)
    rates, programmes, stations = np.ones(100), np.zeros(100), np.full((25, 100), np.nan)

    def record(batch):
        slots = np.flatnonzero(batch.state.subscribers["present"][0])
        frame, ids = batch.mobility.clocks["frame"][0], batch.mobility.viewers["id"][0, slots]
        snr_db[frame, ids], present[frame, ids] = batch.world.city.links["snr_db"][0, slots], True
        rates[ids] = batch.state.subscribers["rate"][0, slots]
        stations[frame, ids] = batch.state.subscribers["station"][0, slots]
        if env_id == BROADCAST:
            programmes[ids] = batch.broadcast.known["programme"][0, slots]

    rewards = play(city, 3, record)
    assert (abs(np.diff(stations, axis=0)) > 0).sum() > 10  # handovers
    assert present.any(axis=0).sum() > 40  # viewers came and went
    feeds = city.unwrapped.batch.world.stations["snr_db"][0, 1:]
    links = Links(snr_db, feeds, present=present, rates_kbps=rates, programmes=programmes)
    assert play(gym.make(env_id, links=links, **arguments)) == pytest.approx(rewards, abs=1e-9)
    assert np.count_nonzero(rewards) >= 25


@pytest.mark.parametrize("seed", range(5))
def test_without_a_margin_each_frame_is_the_cell_of_its_snrs(seed):
    rng = np.random.default_rng(seed)
    rates = rng.uniform(50, 500, 8)
    given = noise(rng, rates_kbps=rates).arrays() | {"feed_snr_db": [np.nan, 14]}
    env = gym.make(STREAM, links=Links(**given), channel={"handover_margin_db": 0})
    env.reset(seed=0)
    for snr_db, present in zip(given["snr_db"], given["present"], strict=True):
        cell = env.unwrapped.cell
        expected = wimax_env.cell_from_snrs(snr_db[present], [np.nan, 14], rates[present], 2000)
        assert cell.checksum() == expected.checksum()
        env.step(8)
        assert env.unwrapped.outcome.viewer.tolist() == np.flatnonzero(present).tolist()


def test_a_viewer_hands_over_only_for_a_gain_beyond_the_margin():
    # The relay's feed is perfect, so it wins once its link is a step or two better.
    snr_db = np.array([[[7, np.nan]], [[7, 15]], [[7, 40]], [[np.nan, np.nan]], [[7, 15]]])
    env = gym.make(STREAM, links=Links(snr_db, [40]), channel={"handover_margin_db": 12})
    env.reset(seed=0)
    stations = []
    for _ in snr_db:
        stations.append(env.unwrapped.cell.stations.tolist())
        env.step(1)
    assert stations == [[0], [0], [1], [], [1]]


@pytest.mark.parametrize("env_id", FORMS)
def test_copies_of_every_form_play_as_single_environments_do(env_id):
    links = [*episodes(3), *episodes(3, frames=9, viewers=5, relays=1)]
    envs = gym.make_vec(env_id, 3, links=links, autoreset_mode="SameStep")
    singles = [gym.make(env_id, links=links) for _ in range(3)]
    observations, _ = envs.reset(seed=4)
    expected = [env.reset(seed=4 + row)[0] for row, env in enumerate(singles)]
    envs.action_space.seed(0)
    resets = 0
    for _ in range(300):
        np.testing.assert_array_equal(observations, expected)
        assert observations in envs.observation_space
        actions = envs.action_space.sample()
        observations, rewards, *_ = envs.step(actions)
        for row, env in enumerate(singles):
            expected[row], reward, terminated, truncated, _ = env.step(actions[row])
            assert reward == rewards[row]
            if terminated or truncated:
                expected[row], resets = env.reset()[0], resets + 1
    assert resets >= 3


def test_the_data_sets_the_sizes():
    env = gym.make(BROADCAST, links=[*episodes(1), *episodes(1, frames=9, viewers=5)]).unwrapped
    assert (env.frames, env.subscribers, env.relays) == (6, (5, 8), 2)


def test_fewer_frames_play_a_window_anywhere():
    env = gym.make(STREAM, links=numbered(1), frames=2)
    assert {tuple(snrs_played(env, seed)) for seed in range(30)} == {(2, 3), (3, 4), (4, 5)}


@pytest.mark.parametrize(
    ("count", "expected"),
    [(1, [{0}] * 3), (2, [{0}, {0}, {1}]), (8, [{0, 1, 2, 5, 6}, {4}, {3, 7}])],
)
def test_a_list_is_split_by_episode(count, expected):
    for split, numbers in zip(("train", "validation", "test"), expected, strict=True):
        env = gym.make(STREAM, links=numbered(count) + numbered(1), split=split)  # with a copy
        assert {snrs_played(env, seed)[0] // 5 for seed in range(40)} == numbers
        notes = " ".join(env.unwrapped.batch.scenario.notes())
        assert f"{len(numbers)} episode(s) of links; intervals hold only for those" in notes
        assert ("tuned on" in notes) == (count == 1)


def test_one_file_for_every_split_is_noted(tmp_path):
    wimax_env.save_links(numbered(2), tmp_path / "a.npz")
    links = dict.fromkeys(("train", "validation", "test"), tmp_path / "a.npz")
    assert "tuned on" in gym.make(STREAM, links=links).unwrapped.batch.scenario.notes()[-1]


def test_a_wrong_key_or_function_is_named():
    with pytest.raises(InputError, match=r"got \['train', 'val', 'test'\]"):
        gym.make(STREAM, links=dict.fromkeys(("train", "val", "test"), numbered(3)))
    with pytest.raises(InputError, match="one argument, a NumPy Generator"):
        gym.make(STREAM, links=lambda: numbered(1)[0])


def test_a_dict_gives_each_split_its_links():
    links = dict(zip(("test", "train", "validation"), numbered(3), strict=True))
    assert snrs_played(gym.make(STREAM, links=links, split="test"), 0) == [2, 3, 4, 5]


def test_a_function_draws_each_episode_by_its_seed_and_split():
    env = gym.make(STREAM, links=noise)
    assert play(env, 1) == play(gym.make(STREAM, links=f"{__name__}:noise"), 1)
    assert play(env, 1) != play(env, 2)
    assert play(env, 1) != play(gym.make(STREAM, links=noise, split="test"), 1)


def test_a_function_is_asked_for_its_sizes_only_once():
    calls = []
    env = gym.make(STREAM, links=lambda rng: calls.append(rng) or noise(rng))
    env.unwrapped.configure(interruption_penalty=1)
    gym.make(STREAM, **env.unwrapped.batch.arguments)
    assert len(calls) == 1


def test_stored_links_are_checked_as_the_environment_is_made():
    with pytest.raises(InputError, match="counted from 0; give programmes=3"):
        gym.make(BROADCAST, links=episodes(1, programmes=2), programmes=2)


def test_given_programmes_leave_their_popularity_without_effect():
    with pytest.warns(UserWarning, match="zipf_exponent has no effect"):
        gym.make(BROADCAST, links=episodes(1, programmes=0), zipf_exponent=3).reset()


def test_a_path_plays_as_its_links_do(tmp_path):
    wimax_env.save_links(episodes(3), tmp_path / "links.npz")
    stored = gym.make(BROADCAST, links=tmp_path / "links.npz")
    assert play(stored) == play(gym.make(BROADCAST, links=episodes(3)))


@pytest.mark.parametrize("env_id", [STREAM, BROADCAST])
def test_copies_share_the_data_and_go_on_alike(env_id):
    (links,) = episodes(1)
    env = gym.make(env_id, links=links)
    env.reset(seed=0)
    stop = env.action_space.n - 1
    env.step(stop)
    others = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    assert others[0].unwrapped.links["train"][0] is links
    for _ in range(5):
        observation = env.step(stop)[0]
        for other in others:
            np.testing.assert_array_equal(other.step(stop)[0], observation)
    with pytest.raises(InputError, match="cannot be drawn anew"):
        others[0].unwrapped.redraw_future(0)


def test_an_own_objective_sees_the_links():
    links = Links(np.array([[[30.0]], [[7.0]]]), rates_kbps=64)
    env = gym.make(STREAM, links=links, objective=lambda cell: cell.qualities + 1.0)
    thresholds = np.array(env.unwrapped.batch.scenario.profile.snr_thresholds_db)
    assert play(env) == [(thresholds <= 30).sum(), (thresholds <= 7).sum()]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"frames": 7}, "frames must be a whole number from 1 to 6"),
        ({"subscribers": 50}, "set subscribers to 8"),
        ({"relays": (0, 2)}, "set relays to 2"),
        ({"generator": "urban"}, "links and generator"),
        ({"traces": "folder"}, "links and traces"),
        ({"max_subscribers": 7}, "at most 7 viewers"),
        ({"links": np.zeros((2, 2, 2))}, r"give wimax_env.Links\(array"),
        ({"links": []}, "must be a wimax_env.Links"),
        ({"links": lambda rng: None}, "must be a wimax_env.Links"),
        ({"links": {"train": noise}}, "has the keys"),
        ({"links": lambda rng: noise(rng, relays=rng.integers(100))}, "at most 86 stations"),
        ({"links": lambda rng: noise(rng, programmes=5)}, "programmes=6"),
    ],
)
def test_what_cannot_be_played_is_refused(arguments, cause):
    def reset_often():
        env = gym.make(BROADCAST, **{"links": episodes(1)} | arguments)
        for seed in range(50):
            env.reset(seed=seed)

    with pytest.raises(InputError, match=cause):
        reset_often()


@pytest.mark.parametrize(("env_id", "field"), [(STREAM, "programmes"), (BROADCAST, "rates_kbps")])
def test_what_only_the_other_kind_plays_is_warned_of(env_id, field):
    with pytest.warns(UserWarning, match="ignores the links'"):
        gym.make(env_id, links=episodes(1, **{field: 64})).reset()
