import gymnasium as gym
import numpy as np
import pytest

from agents.networks.stream import _OWN, INPUTS, viewer_features
from wimax_env.envs.stream.observation import STREAM


@pytest.fixture(scope="module")
def observations():
    """Some cells in their later frames, with empty slots and viewers out of coverage."""
    envs = gym.make_vec("WimaxStream-v0", 8, subscribers=(0, 60))
    found, info = envs.reset(seed=0)
    for _ in range(60):
        found, _, _, _, info = envs.step(info["action_mask"].argmax(axis=1))
    return found


def test_a_cells_features_do_not_depend_on_the_batch(observations):
    together = viewer_features(STREAM.decode(observations, *INPUTS), history=True)
    assert together.shape == (8, 60, 50)
    for observation, expected in zip(observations, together, strict=True):
        alone = viewer_features(STREAM.decode(observation[None], *INPUTS))
        assert alone[0] == pytest.approx(expected[:, :43], abs=1e-6)


def test_carriers_and_riders_match_a_count_of_pairs(observations):
    parts = STREAM.decode(observations, *INPUTS)
    features = viewer_features(parts)
    station, cq, rate = (parts[name][..., None] for name in ("station", "cq", "rate_kbps"))
    # Whether the transmission for the viewer on the last axis satisfies the one on the middle axis.
    carries = (station == station.swapaxes(1, 2)) & (cq >= cq.swapaxes(1, 2))
    carries &= rate <= rate.swapaxes(1, 2)
    covered = parts["cq"] > 0
    kept, worth = parts["was_satisfied"] & covered, parts["value"] * covered
    carriers = (carries & kept[:, None]).sum(axis=2) - kept
    riders = (carries * worth[..., None]).sum(axis=1) / worth.sum(axis=1, keepdims=True).clip(1e-9)
    assert carriers.max() > 1
    assert features[..., _OWN.carriers] == pytest.approx(np.log1p(carriers), abs=1e-6)
    assert features[..., _OWN.gain] == pytest.approx(np.sqrt(riders), abs=1e-6)
