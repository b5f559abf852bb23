import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cells, env_for

import wimax_env
from agents.networks.multicast.competing_offers import PRICE_SHARES, find_rivals
from agents.networks.multicast.features import find_choices


def rivals_by_definition(choices, best):
    """Compute the rivals' totals directly, with no offer left out."""
    found = np.zeros((len(choices), len(PRICE_SHARES), 3))
    shares, stations = np.array(PRICE_SHARES), np.unique(choices["station"])
    for totals, choice in zip(found, choices, strict=True):
        prices = shares[:, None] * max(choice["gain"] / choice["cost"], 1e-3 * best)
        for station in stations[stations != choice["station"]]:
            offers = choices[choices["station"] == station]
            fed = offers["feed_quality"] >= choice["feed_quality"]
            fed &= offers["layer"] <= choice["layer"]
            gains = np.where(fed, offers["own_gain"], offers["gain"])
            costs = np.where(fed, offers["relay_cost"], offers["cost"])
            for total, surplus in zip(totals, (gains - prices * costs) * (costs > 0), strict=True):
                if surplus.max() > 0:
                    total[0] += costs[surplus.argmax()]
                if (surplus * fed).max() > 0:
                    at = (surplus * fed).argmax()
                    total[1:] += gains[at], costs[at]
    return found


def check_an_episode(cell, values, steps):
    env, observation, info = env_for(cell, objective=lambda _: values)
    for _ in range(steps):
        choices, summaries = find_choices(observation[None], None)
        legal = np.flatnonzero(info["action_mask"][:-1])
        kinds = np.column_stack([cell.stations, cell.cqs, cell.rates_kbps])[legal]
        assert (choices["slot"] == legal[np.unique(kinds, axis=0, return_index=True)[1]]).all()
        rivals = np.array(find_rivals(choices, summaries).tolist()).reshape(-1, 2, 3)
        assert (rivals == rivals_by_definition(choices, summaries["best"][0])).all()
        observation, *_, info = env.step(legal[0] if legal.size else cell.size)


@given(cells(max_size=40), st.data())
def test_leaving_dominated_offers_out_changes_nothing(cell, data):
    value = st.sampled_from([-1.0, 0.0, 0.5, 1.0, 2.0])
    values = data.draw(st.lists(value, min_size=cell.size, max_size=cell.size))
    check_an_episode(cell, np.array(values), steps=3)


def test_more_choices_with_one_feed_than_fit_in_one_block():
    viewers = [(1 + at // 4, (1, 2, 4, 6)[at % 4], 64) for at in range(140)]
    cell = wimax_env.Cell([6] * 35, 5000, viewers)
    check_an_episode(cell, np.random.default_rng(0).uniform(0, 1, 140), steps=1)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_cell_with_many_stations_and_rates(seed):
    rng = np.random.default_rng(seed)
    columns = rng.integers(0, 21, 90), rng.choice([1, 2, 4, 6], 90), rng.uniform(30, 900, 90)
    cell = wimax_env.Cell(rng.choice([2, 4, 6], 20), 4000, np.column_stack(columns))
    check_an_episode(cell, cell.rates_kbps / 1000, steps=2)
