"""Walk through Munich, traced with Sionna RT, and compare policies on those channels.

It needs the extra `sionna` and, without a GPU, a recent LLVM; see docs/install.md.
"""

import mitsuba as mi
import numpy as np
from sionna import rt

import agents
import baselines
import wimax_env

EPISODES, FRAMES, VIEWERS, STEP_M = 80, 50, 50, 1.5
RAYS, SIDE_M, GRID_M = 4_000_000, 900, 5  # from each station; the map's width, and its resolution
BS_M = np.array([-20.0, -55.0, 73.0])  # 3 m above the highest roof in the middle of the scene
RELAYS, MAST_M, RING_M = 4, 10.0, 300.0
# Powers with their antennas' gains, and noise, as in the generator "urban".
BS_DBM, RELAY_DBM, FEED_GAIN_DB, PHONE_NOISE_DBM, RELAY_NOISE_DBM = 54, 42, 7, -95, -99

scene = rt.load_scene(rt.scene.munich)
scene.frequency = 2e9
scene.tx_array = scene.rx_array = rt.PlanarArray(
    num_rows=1, num_cols=1, pattern="iso", polarization="V"
)


def trace(station_m, height_m):
    """Return a grid of points around the BS, row by row, and the path gain in dB to each."""
    scene.add(rt.Transmitter("station", position=station_m.tolist()))
    radio_map = rt.RadioMapSolver()(
        scene,
        center=[*BS_M[:2].tolist(), height_m],
        size=[SIDE_M, SIDE_M],
        orientation=[0, 0, 0],
        cell_size=[GRID_M, GRID_M],
        samples_per_tx=RAYS,
        max_depth=5,
        diffraction=True,
        seed=0,
    )
    scene.remove("station")
    with np.errstate(divide="ignore"):  # where no ray arrives, -inf means no signal
        gains_db = 10 * np.log10(radio_map.path_gain.numpy().ravel())
    return radio_map.cell_centers.numpy().reshape(-1, 3), gains_db


points_m, bs_gains_db = trace(BS_M, 1.5)
masts_m, feed_gains_db = trace(BS_M, MAST_M)
feeds_db = BS_DBM + FEED_GAIN_DB + feed_gains_db - RELAY_NOISE_DBM
is_street = ~scene.mi_scene.ray_test(mi.Ray3f(mi.Point3f(points_m.T), mi.Vector3f(0, 0, 1))).numpy()
places = points_m[:, 0] + 1j * points_m[:, 1]  # as complex numbers, in metres

# The relays stand on a ring, each in the nearest street that has a strong feed.
sites = np.flatnonzero(is_street & (feeds_db >= 25))
ring = complex(*BS_M[:2]) + RING_M * np.exp(2j * np.pi * np.arange(RELAYS) / RELAYS)
relays = sites[abs(places[sites] - ring[:, None]).argmin(axis=1)]
received_dbm = [BS_DBM + bs_gains_db] + [RELAY_DBM + trace(masts_m[at], 1.5)[1] for at in relays]
snr_db = np.column_stack(received_dbm) - PHONE_NOISE_DBM


def walk(rng):
    """Each viewer walks straight on, and turns at random at a building or at the map's edge."""
    side, points = SIDE_M // GRID_M, [rng.choice(np.flatnonzero(is_street), VIEWERS)]
    at, angles = places[points[0]], rng.uniform(0, 2 * np.pi, VIEWERS)
    for _ in range(FRAMES - 1):
        ahead = at + STEP_M * np.exp(1j * angles)
        grid = np.round((ahead - places[0]) / GRID_M)
        column, row = grid.real.astype(int), grid.imag.astype(int)
        inside = (np.minimum(column, row) >= 0) & (np.maximum(column, row) < side)
        point = np.where(inside, row * side + column, 0)
        moves = inside & is_street[point]
        points.append(np.where(moves, point, points[-1]))
        at = np.where(moves, ahead, at)
        angles = np.where(moves, angles, rng.uniform(0, 2 * np.pi, VIEWERS))
    return wimax_env.Links(snr_db[np.array(points)], feeds_db[relays])


rng = np.random.default_rng(0)
walks = [walk(rng) for _ in range(EPISODES)]
wimax_env.save_links(walks, "munich.npz")
for kind, budget in (("stream", 300), ("broadcast", 2000)):  # too little to serve everyone
    policies = {"agent": agents.load(kind)}
    baselines.compare_episodes(policies, kind, 20, links=walks, bandwidth_khz=budget).print()
