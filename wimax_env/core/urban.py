"""The generator `urban`: crowds, relays among them, and each viewer's links and station.

Relays and links draw from side sequences, in the order of the stations. So one seed gives the same
viewers at any number of relays, and the same links to the stations that two such cells share.

`city` is None in a batch that never uses this generator, and Numba then leaves this code out.
"""

import math

import numpy as np

from wimax_env.core.bands import add_interference
from wimax_env.core.jit import helper
from wimax_env.core.path_loss import LOS_CORRELATION_M, los_probability, losses_db
from wimax_env.core.random import integer, normal_pair, point_in_ring, start_side_sequence, uniform
from wimax_env.core.state import OUT_OF_COVERAGE, State
from wimax_env.core.world import BS_LINK, FEED_LINK, NO_CROWD, RELAY_LINK, City, World, quality_at
from wimax_env.types import Record

NO_STATION = -1  # of a viewer who is new, or out of coverage


@helper
def _link_loss_db(model: Record, distance_m: float, los: bool, shadowing: float) -> float:
    los_db, nlos_db = losses_db(model, distance_m)
    if los:
        return los_db + model.los_shadowing_db * shadowing
    return nlos_db + model.nlos_shadowing_db * shadowing


@helper(inline=False)
def place_crowds_and_relays(city: City | None, state: State, world: World, row: int) -> None:
    """Start an episode: place the crowds, put the relays in them, and draw the relays' feeds."""
    if city is None:
        return
    cell, crowds = state.cells[row], city.crowds[row]
    city.settings[row] = city.next_settings[0]
    for kind in range(len(city.next_models)):
        city.models[row, kind] = city.next_models[kind]
    settings, model = city.settings[row], city.models[row, FEED_LINK]
    settings.viewers = cell.slots
    outer_m = world.settings[row].radius_m
    inner_m = settings.inner_ring * outer_m
    for crowd in crowds[: settings.crowds]:
        crowd.x_m, crowd.y_m = point_in_ring(cell, inner_m, outer_m)
    main_sequence = start_side_sequence(cell)
    for relay in range(1, cell.relays + 1):
        site = world.stations[row, relay]
        if relay <= settings.crowds:
            site.x_m, site.y_m = crowds[relay - 1].x_m, crowds[relay - 1].y_m
        else:
            site.x_m, site.y_m = point_in_ring(cell, inner_m, outer_m)
        distance_m = math.sqrt(site.x_m**2 + site.y_m**2)
        los = uniform(cell) < los_probability(model, distance_m)
        loss_db = _link_loss_db(model, distance_m, los, normal_pair(cell)[0])
        site.snr_db = settings.feed_budget_db - loss_db
        # A relay that cannot hear the BS is listed at the lowest CQ, and serves nobody.
        state.relay_qualities[row, relay] = max(quality_at(world.thresholds_db, site.snr_db), 0)
    cell.random = main_sequence


@helper
def _update_links(
    city: City, state: State, world: World, row: int, slot: int, is_new: bool
) -> None:
    """Draw a new viewer's links, or change those of one who has walked for a frame."""
    cell, settings, position = state.cells[row], city.settings[row], world.positions[row, slot]
    moved_m = world.settings[row].speed_m_per_frame
    keep_los = 0.0 if is_new else math.exp(-moved_m / LOS_CORRELATION_M)
    indoor_loss_db = city.viewers[row, slot].indoor_loss_db
    main_sequence = start_side_sequence(cell)
    normal = spare_normal = 0.0
    for station in range(cell.relays + 1):
        link, site = city.links[row, slot, station], world.stations[row, station]
        model = city.models[row, RELAY_LINK if station else BS_LINK]
        if station % 2 == 0:
            normal, spare_normal = normal_pair(cell)
        else:
            normal = spare_normal
        if is_new or uniform(cell) >= keep_los:
            link.los_draw = uniform(cell)
        distance_m = math.sqrt((position.x_m - site.x_m) ** 2 + (position.y_m - site.y_m) ** 2)
        link.los = link.los_draw < los_probability(model, distance_m)
        if is_new:
            link.shadowing = normal
        else:  # Gudmundson's model
            span_m = model.los_shadowing_m if link.los else model.nlos_shadowing_m
            correlation = math.exp(-moved_m / span_m)
            link.shadowing = correlation * link.shadowing + math.sqrt(1 - correlation**2) * normal
        budget_db = settings.relay_budget_db if station else settings.bs_budget_db
        loss_db = _link_loss_db(model, distance_m, link.los, link.shadowing)
        link.snr_db = link.sinr_db = budget_db - loss_db - indoor_loss_db
    cell.random = main_sequence
    sites = world.stations[row, : cell.relays + 1]
    add_interference(state.bands, row, city.links[row, slot], sites, world.thresholds_db[0])


@helper
def _two_hop_cost(state: State, world: World, row: int, station: int, snr_db: float) -> float:
    """Return the kHz per kbit/s through a station, at this SNR. Infinite if it cannot serve."""
    thresholds_db = world.thresholds_db
    if snr_db < thresholds_db[0]:
        return math.inf
    cost = 1 / state.efficiencies[quality_at(thresholds_db, snr_db)]
    if station == 0:
        return cost
    if world.stations[row, station].snr_db < thresholds_db[0]:
        return math.inf
    return cost + 1 / state.efficiencies[state.relay_qualities[row, station]]


@helper
def cheapest_station(
    state: State, world: World, row: int, slot: int, snrs_db: np.ndarray, current: int
) -> int:
    """Return the station of least two-hop cost, on a tie the stronger, and store that link's SNR.

    While its `current` station covers it, a viewer judges the others by the handover margin less.
    """
    best = max(current, 0)
    best_snr_db = snrs_db[best]
    best_cost = _two_hop_cost(state, world, row, best, best_snr_db)
    is_attached = current != NO_STATION and best_cost < math.inf
    margin_db = world.settings[row].handover_margin_db if is_attached else 0.0
    for station in range(state.cells[row].relays + 1):
        snr_db = snrs_db[station] - margin_db
        cost = _two_hop_cost(state, world, row, station, snr_db)
        is_tied = cost < math.inf and abs(cost - best_cost) < 1e-12
        is_better = snr_db > best_snr_db if is_tied else cost < best_cost
        if is_better:
            best, best_snr_db, best_cost = station, snr_db, cost
    if best_cost == math.inf:
        best = 0  # its SNR is below every threshold, unlike perhaps that of a relay with no feed
    world.positions[row, slot].snr_db = snrs_db[best]
    return best


@helper
def place_viewer(city: City | None, state: State, world: World, row: int, slot: int) -> int:
    """Put a new viewer in a crowd or anywhere, indoors or not, and return its station."""
    if city is None:
        return 0
    cell, settings = state.cells[row], city.settings[row]
    viewer, position = city.viewers[row, slot], world.positions[row, slot]
    viewer.id, viewer.crowd = slot, NO_CROWD
    if uniform(cell) < settings.crowd_share and settings.crowds > 0:
        viewer.crowd = integer(cell, 0, settings.crowds - 1)
    centre_x, centre_y, radius_m = walking_area(city, world, row, slot)
    x_m, y_m = point_in_ring(cell, 0.0, radius_m)
    position.x_m, position.y_m = centre_x + x_m, centre_y + y_m
    viewer.indoor_loss_db = (
        settings.indoor_loss_db if uniform(cell) < settings.indoor_share else 0.0
    )
    return update_viewer(city, state, world, row, slot, NO_STATION, True)


@helper
def update_viewer(
    city: City | None, state: State, world: World, row: int, slot: int, station: int, is_new: bool
) -> int:
    """Draw a viewer's links anew, or change them after a frame's walk. Returns its next station."""
    if city is None:
        return 0
    _update_links(city, state, world, row, slot, is_new)
    return cheapest_station(state, world, row, slot, city.links[row, slot]["sinr_db"], station)


@helper
def walking_area(
    city: City | None, world: World, row: int, slot: int
) -> tuple[float, float, float]:
    """Return the centre and radius of the disc that a viewer keeps to: its crowd, or the cell."""
    if city is not None:
        crowd = city.viewers[row, slot].crowd
        if crowd != NO_CROWD:
            centre = city.crowds[row, crowd]
            return centre.x_m, centre.y_m, city.settings[row].crowd_radius_m
    return 0.0, 0.0, world.settings[row].radius_m


@helper
def set_aside_uncovered(city: City | None, state: State, world: World, row: int, slot: int) -> bool:
    """Number a new viewer. In a single frame, move one without coverage behind the slots in use.

    The slots then hold just the SSs of the cell, so that action i picks its SS i. Returns whether
    the viewer was moved.
    """
    if city is None:
        return False
    cell, settings = state.cells[row], city.settings[row]
    set_aside = settings.viewers - cell.slots
    city.viewers[row, slot].id = slot + set_aside  # its place in the order of drawing
    if settings.keeps_uncovered or state.subscribers[row, slot].quality != OUT_OF_COVERAGE:
        return False
    cell.slots -= 1
    city.viewers[row, cell.slots] = city.viewers[row, slot]
    world.positions[row, cell.slots] = world.positions[row, slot]
    return True
