"""Trace Munich with Sionna RT, make cells from its radio map, and compare policies on them.

It needs the extra `sionna` and, without a GPU, a recent LLVM; see docs/install.md.
"""

import mitsuba as mi
import numpy as np
from sionna import rt

import baselines
import wimax_env

RADIO = wimax_env.load_radio("paper")
RAYS = 8_000_000  # from each station; with fewer, more streets get no ray and count as uncovered
CELLS, VIEWERS, BANDWIDTH_KHZ = 40, 150, 2000
BS_M = (-20.0, -55.0, 73.0)  # 3 m above the highest roof in the middle of the scene
MAST_M, RING_M = 10.0, 400.0  # the relays' height, and their distance from the BS
# Powers with their antennas' gains, and noise, as in the generator "urban".
BS_DBM, RELAY_DBM, FEED_GAIN_DB = 46 + 8, 37 + 5, 7
PHONE_NOISE_DBM, RELAY_NOISE_DBM = -95, -99

scene = rt.load_scene(rt.scene.munich)
scene.frequency = 2e9
scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
scene.rx_array = scene.tx_array


def trace(station_m, height_m):
    """Return the points of a grid at this height, and the path gain in dB to each."""
    scene.add(rt.Transmitter("station", position=[float(each) for each in station_m]))
    bounds = scene.mi_scene.bbox()
    radio_map = rt.RadioMapSolver()(
        scene,
        center=[bounds.center().x, bounds.center().y, height_m],
        size=[bounds.extents().x, bounds.extents().y],
        orientation=[0, 0, 0],
        cell_size=[10, 10],
        samples_per_tx=RAYS,
        max_depth=5,
        diffraction=True,
        seed=0,
    )
    scene.remove("station")
    with np.errstate(divide="ignore"):  # where no ray arrives, -inf means no signal
        gains_db = 10 * np.log10(radio_map.path_gain.numpy().ravel())
    return radio_map.cell_centers.numpy().reshape(-1, 3), gains_db


def is_outdoors(points_m):
    """Return whether each point has open sky above it."""
    upwards = mi.Ray3f(mi.Point3f(points_m.T), mi.Vector3f(0, 0, 1))
    return ~scene.mi_scene.ray_test(upwards).numpy()


points_m, bs_gains_db = trace(BS_M, 1.5)
mast_tops_m, feed_gains_db = trace(BS_M, MAST_M)
feed_snrs_db = BS_DBM + FEED_GAIN_DB + feed_gains_db - RELAY_NOISE_DBM
streets = np.flatnonzero(is_outdoors(points_m))

# Ten relays stand around the BS, each in the nearest street where its feed has the best modulation.
# The first five are evenly spread too.
sites = streets[feed_snrs_db[streets] >= RADIO.snr_thresholds_db[-1]]
relays = []
for angle in np.radians([0, 72, 144, 216, 288, 36, 108, 180, 252, 324]):
    wanted_m = BS_M[:2] + RING_M * np.array([np.cos(angle), np.sin(angle)])
    relays.append(sites[np.linalg.norm(points_m[sites, :2] - wanted_m, axis=1).argmin()])

stations_m = np.vstack([BS_M, mast_tops_m[relays]])
received_dbm = [BS_DBM + bs_gains_db]
received_dbm += [RELAY_DBM + trace(relay_m, 1.5)[1] for relay_m in stations_m[1:]]
snrs_db = np.column_stack(received_dbm) - PHONE_NOISE_DBM


def draw_cell(seed, relay_count):
    """Spread viewers evenly over the streets. A seed gives the same ones at any relay count."""
    rng = np.random.default_rng(seed)
    viewers = rng.choice(streets, VIEWERS)
    return wimax_env.cell_from_snrs(
        snrs_db[viewers, : relay_count + 1],
        feed_snrs_db[relays[:relay_count]],
        rng.choice(RADIO.rates_kbps, VIEWERS),
        BANDWIDTH_KHZ,
        positions_m=points_m[viewers],
        station_positions_m=stations_m[: relay_count + 1],
    )


print(f"Mbit/s, the mean of {CELLS} cells")
print("relays  covered  BGWA_NT    agent  optimum")
for relay_count in (0, 5, 10):
    cells = [draw_cell(seed, relay_count) for seed in range(CELLS)]
    report = baselines.compare({"agent": "throughput"}, cells)
    covered = np.mean([cell.share_covered for cell in cells])
    bgwa, agent, optimum = (report.mean(name) for name in ("bgwa_nt", "agent", "optimal"))
    print(f"{relay_count:6} {covered:8.1%} {bgwa:8.2f} {agent:8.2f} {optimum:8.2f}")
