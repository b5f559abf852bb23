"""The city cell: its formulas against ns-3's values, and its statistics against TR 38.901."""

import copy
import math

import gymnasium as gym
import numpy as np
import pytest

import baselines
from wimax_env import Cell, Channel, InputError, Urban, cell_from_snrs, draw_cells, path_loss_db

NS3_DB = {  # at 5 GHz, for 10, 100, 1,000 and 5,000 m
    ("uma", True): [72.9380, 86.2362, 109.7252, 137.6794],
    ("uma", False): [82.5131, 106.1356, 144.7641, 172.0753],
    ("umi", True): [69.8591, 88.4122, 119.3114, 147.2696],
    ("umi", False): [76.7563, 107.9432, 143.1886, 167.8617],
}
# By station: its model, SNR before losses, LOS decay, and shadowing with and without LOS.
STANDARD = {0: ("uma", 46 + 8 + 95, 63, (4, 6)), 1: ("umi", 37 + 5 + 95, 36, (4, 7.82))}


def city(env_id="WimaxStream-v0", copies=40, seed=0, **arguments):
    envs = gym.make_vec(env_id, copies, generator="urban", **arguments)
    envs.reset(seed=seed)
    return envs


def next_frame(envs):
    envs.step(np.full(envs.num_envs, envs.single_action_space.n - 1))


def links(envs, station):
    """Each viewer's distance, LOS state and shadowing in dB, from its SNR and the formulas."""
    world, (model, budget_db, _, _) = envs.batch.world, STANDARD[station]
    viewers, sites = world.positions, world.stations[:, station, None]
    distances = np.hypot(viewers["x_m"] - sites["x_m"], viewers["y_m"] - sites["y_m"])
    own = world.city.links[..., station]
    mean_db = budget_db - path_loss_db(model, distances, own["los"])
    shadowing_db = mean_db - world.city.viewers["indoor_loss_db"] - own["snr_db"]
    return distances.ravel(), own["los"].ravel().copy(), shadowing_db.ravel()


@pytest.mark.parametrize(("model", "los"), NS3_DB)
def test_path_loss_has_ns3s_values(model, los):
    losses = path_loss_db(model, [10, 100, 1000, 5000], los=los, frequency_ghz=5)
    assert losses == pytest.approx(NS3_DB[model, los], abs=1e-4)
    assert path_loss_db(model, 3, los=los, frequency_ghz=5) == losses[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("rma", 100), "allowed: uma, umi"),
        (("uma", -1), "at least 0"),
        (("uma", math.nan), "at least 0"),
        (("uma", 100, True, 2e9), "frequency_ghz"),
        (("uma", [1, 2], [True] * 3), "one shape"),
    ],
)
def test_bad_path_loss_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        path_loss_db(*arguments)


@pytest.mark.parametrize("station", STANDARD)
def test_los_and_shadowing_have_the_standards_statistics(station):
    envs = city(copies=400, subscribers=1000, relays=1, channel=Urban(radius_m=200))
    distances, los, shadowing_db = links(envs, station)
    *_, decay_m, sigmas_db = STANDARD[station]
    near = 18 / distances.clip(min=18)
    chances = near + (1 - near) * np.exp(-distances / decay_m)
    for low, high in ((0, 40), (40, 100), (100, 500)):
        ring = (low <= distances) & (distances < high)
        assert los[ring].mean() == pytest.approx(chances[ring].mean(), abs=0.012)
    assert los[distances <= 18].all()
    for state, sigma_db in zip((los, ~los), sigmas_db, strict=True):
        assert shadowing_db[state].std() == pytest.approx(sigma_db, rel=0.03)
        assert abs(shadowing_db[state].mean()) < 0.15


@pytest.mark.parametrize(("station", "spans_m"), [(0, (37, 50)), (1, (10, 13))])
def test_channels_follow_the_distance_moved(station, spans_m):
    channel = Urban(radius_m=300, speed_kmh=3.6 * 4, leave_probability=0, crowd_share=0)
    envs = city(subscribers=1000, relays=1, channel=channel)
    _, los, before_db = links(envs, station)
    draws = envs.batch.world.city.links["los_draw"][..., station].copy()
    next_frame(envs)
    _, new_los, after_db = links(envs, station)
    for state, span_m in zip((los & new_los, ~los & ~new_los), spans_m, strict=True):
        correlation = np.corrcoef(before_db[state], after_db[state])[0, 1]
        assert correlation == pytest.approx(math.exp(-4 / span_m), abs=0.02)
    kept = draws == envs.batch.world.city.links["los_draw"][..., station]
    assert kept.mean() == pytest.approx(math.exp(-4 / 50), abs=0.01)


def test_viewers_who_stand_still_keep_their_channels():
    envs = city(copies=2, channel={"speed_kmh": 0, "leave_probability": 0})
    before = envs.cells
    next_frame(envs)
    assert envs.cells == before


def test_viewers_keep_to_their_crowds_and_relays_stand_in_them():
    envs = city(copies=10, subscribers=300, relays=7, channel=Urban(speed_kmh=100))
    for _ in range(20):
        next_frame(envs)
    world = envs.batch.world
    crowd, present = world.city.viewers["crowd"], envs.batch.state.subscribers["present"]
    centres = np.take_along_axis(world.city.crowds, crowd.clip(min=0), axis=1)
    viewers = world.positions
    off_centre = np.hypot(viewers["x_m"] - centres["x_m"], viewers["y_m"] - centres["y_m"])
    assert off_centre[present & (crowd >= 0)].max() <= 100 + 1e-6
    assert (crowd >= 0).mean() == pytest.approx(2 / 3, abs=0.03)
    assert (world.city.viewers["indoor_loss_db"] == 20).mean() == pytest.approx(0.8, abs=0.03)
    positions = envs.cells[0].positions
    assert (positions.stations_m[1:6] == positions.crowds_m).all()
    assert all(500 <= math.hypot(*site) <= 1000 for site in positions.stations_m[1:])


@pytest.mark.parametrize("radio", ["paper", "3gpp"])
@pytest.mark.parametrize("radius_m", [1000, 4000])  # in the larger, some relays have no feed
def test_stations_are_those_that_a_radio_map_gives(radio, radius_m):
    envs = city(copies=10, radio=radio, channel=Urban(radius_m=radius_m))
    world, rates = envs.batch.world, envs.batch.state.subscribers["rate"]
    for row, cell in enumerate(envs.cells):
        snrs, feeds = world.city.links["snr_db"][row], world.stations["snr_db"][row, 1:]
        mapped = cell_from_snrs(snrs, feeds, rates[row], 2000, radio=radio) if cell.size else cell
        assert (mapped, mapped.ids, mapped.out_of_coverage) == (
            cell,
            cell.ids,
            cell.out_of_coverage,
        )


def test_a_margin_makes_handovers_rarer():
    def handovers(margin_db):
        channel = Urban(handover_margin_db=margin_db, leave_probability=0, indoor_share=0)
        envs, count = city(copies=10, channel=channel), 0
        for _ in range(30):
            before = envs.batch.state.subscribers["station"].copy()
            next_frame(envs)
            count += (envs.batch.state.subscribers["station"] != before).sum()
        return count

    assert handovers(0) > 2 * handovers(6) > 0


@pytest.mark.parametrize("env_id", ["WimaxStream-v0", "WimaxBroadcast-v0"])
def test_one_seed_gives_the_same_viewers_at_any_number_of_relays(env_id):
    few, many = (city(env_id, 2, relays=count, subscribers=30) for count in (2, 7))
    for _ in range(30):
        for name in ("x_m", "y_m"):
            assert (few.batch.world.positions[name] == many.batch.world.positions[name]).all()
        assert (few.batch.world.city.links == many.batch.world.city.links[..., :3]).all()
        for name in ("rate", "present"):
            assert (few.batch.state.subscribers[name] == many.batch.state.subscribers[name]).all()
        next_frame(few)
        next_frame(many)


def test_relays_extend_coverage_and_add_half_to_the_optimum():
    size = {"generator": "urban", "subscribers": 100, "bandwidth_khz": 2000}
    alone, relayed = (draw_cells(30, relays=count, **size) for count in (0, 5))
    for before, after in zip(alone, relayed, strict=True):
        rates = dict(zip(after.ids, after.rates_kbps, strict=True))
        assert [rates[name] for name in before.ids] == before.rates_kbps.tolist()
        assert len({*after.ids, *after.out_of_coverage}) == 100
    optima = [np.mean([baselines.solve(c, "optimal").value for c in cs]) for cs in (alone, relayed)]
    assert optima[1] > 1.5 * optima[0]


def test_a_drawn_cell_plays_as_the_same_cell_given():
    env = gym.make("WimaxMulticast-v0", generator="urban", relays=1)
    drawn, _ = env.reset(seed=0)
    cell = env.unwrapped.cell
    assert 0 < cell.share_covered < 1
    assert (env.reset(options={"cell": cell})[0] == drawn).all()
    rebuilt = Cell(**cell.to_dict())
    assert (rebuilt.positions.uncovered_m == cell.positions.uncovered_m).all()


def test_restarts_inside_a_step_draw_the_same_cells():
    envs = city("WimaxMulticast-v0", 1, autoreset_mode="SameStep", split="test")
    next_frame(envs)
    second = draw_cells(2, generator="urban")[1]
    assert (envs.cells[0], envs.cells[0].ids) == (second, second.ids)


def test_new_constants_wait_for_the_next_episode():
    envs = city(copies=2, frames=3)
    twin = copy.deepcopy(envs)
    envs.configure(channel=Urban(frequency_ghz=6, crowds=9), relays=8)
    next_frame(envs)
    next_frame(twin)
    assert envs.cells == twin.cells
    envs.reset(seed=0)
    assert len(envs.cells[0].positions.crowds_m) == 9


def test_a_spec_keeps_the_constants():
    env = gym.make("WimaxStream-v0", generator="urban", channel=Urban(crowds=8))
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.channel == Urban(crowds=8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"channel": Urban()}, 'needs generator="urban"'),
        ({"generator": "urban", "channel": Channel(attenuation=2)}, "must be a wimax_env.Urban"),
        ({"generator": "urban", "channel": {"attenuation": 2}}, "allowed: radius_m, frequency_ghz"),
        ({"generator": "urban", "channel": {"crowds": 2.5}}, "crowds must be a whole number"),
    ],
)
def test_constants_of_another_generator_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        gym.make("WimaxMulticast-v0", **arguments)
