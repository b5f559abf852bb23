"""Copying a batch's rows, in every form: the copies go on as their source does."""

import gymnasium as gym
import numpy as np
import pytest

import wimax_env

COPIES = 13  # no other axis has this length
IDS = [env_id for env_id in gym.registry if env_id.startswith("Wimax")]


def arrays_in(name, part):
    if isinstance(part, np.ndarray):
        yield name, part
    for field in getattr(part, "_fields", ()):
        yield from arrays_in(f"{name}.{field}", getattr(part, field))


@pytest.mark.parametrize("env_id", IDS)
def test_every_array_with_a_row_for_each_copy_is_copied(env_id):
    batch = gym.make_vec(env_id, COPIES, subscribers=8, relays=2, generator="urban").batch
    arrays = dict(pair for item in vars(batch).items() for pair in arrays_in(*item))
    by_copy = {name for name, array in arrays.items() if len(array) == COPIES}
    copied = {name for name in arrays if any(arrays[name] is each for each in batch.row_arrays())}
    assert copied == by_copy


@pytest.mark.parametrize("env_id", IDS)
def test_a_copied_row_plays_on_as_its_source(env_id):
    envs = gym.make_vec(env_id, 3, subscribers=30)
    envs.reset(seed=0)
    envs.batch.copy_rows(slice(1), slice(1, 3))
    envs.single_action_space.seed(0)
    for _ in range(8):
        observations, rewards, *_ = envs.step([envs.single_action_space.sample()] * 3)
        assert (observations == observations[0]).all()
        assert (rewards == rewards[0]).all()


def named_cells(env_id):
    if "Broadcast" in env_id:
        return [
            wimax_env.BroadcastCell([], 900, [(0, 1.1758, 0, 2)], [genre], name=genre)
            for genre in ("news", "sports")
        ]
    return [wimax_env.Cell([], 100, [(0, 2, 64)], name=name) for name in ("first", "second")]


@pytest.mark.parametrize("env_id", IDS)
def test_a_given_cell_is_copied_with_its_row(env_id):
    cells = named_cells(env_id)
    envs = gym.make_vec(env_id, 2, cells=cells)
    envs.reset(seed=0, options={"cell": cells})
    envs.batch.copy_rows(slice(1), slice(1, 2))
    assert envs.cells[1] is cells[0]
    if "Broadcast" in env_id:
        envs.batch.play_frames(envs.batch.broadcast.levels)
        assert envs.cells[1].programmes == cells[0].programmes
