"""Correlated Rayleigh fading as a channel of your own, and a comparison on it."""

import numpy as np

import agents
import baselines
import wimax_env

FRAMES, VIEWERS, RELAYS = 50, 50, 4
CORRELATION = 0.95  # of a link's complex gain, from one frame to the next


def rayleigh(rng: np.random.Generator) -> wimax_env.Links:
    """Place viewers in a cell of 1 km with a ring of relays, and let every link fade."""
    # Positions are complex numbers, in km.
    stations = np.append(0, 0.6 * np.exp(2j * np.pi * np.arange(RELAYS) / RELAYS))
    viewers = np.sqrt(rng.random(VIEWERS)) * np.exp(2j * np.pi * rng.random(VIEWERS))
    distances = abs(viewers[:, None] - stations).clip(min=0.01)
    mean_db = np.array([10] + [4] * RELAYS) - 30 * np.log10(distances)

    shape = FRAMES, *mean_db.shape
    gains = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
    for frame in range(1, FRAMES):
        gains[frame] = CORRELATION * gains[frame - 1] + np.sqrt(1 - CORRELATION**2) * gains[frame]
    return wimax_env.Links(mean_db + 20 * np.log10(abs(gains)), feed_snr_db=[25] * RELAYS)


if __name__ == "__main__":
    for kind in ("stream", "broadcast"):
        baselines.compare_episodes({"agent": agents.load(kind)}, kind, 30, links=rayleigh).print()
