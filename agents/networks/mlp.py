"""The acting half of SB3's default MLP policy, kept apart from SB3 so that it loads anywhere.

One that was trained on a shortlist also plays the full form, through the list that it implies.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from torch import nn

from agents.networks.base import Network
from agents.networks.layers import three_layers
from agents.networks.masks import EXCLUDED, apply_mask, check_full_form, legal_flags
from agents.networks.reuse import check_has_bands
from wimax_env.checks import InputError
from wimax_env.core.bands import BAND_STATION
from wimax_env.core.jit import kernel
from wimax_env.core.state import CELL, SUBSCRIBER
from wimax_env.core.tables import accumulate_demand, satisfied_by
from wimax_env.envs.layout import Layout, decode_observation, find_layout, named_layout
from wimax_env.envs.reuse.observation import REUSE, SHORTLISTS, write_reuse_shortlist
from wimax_env.envs.shortlist import Shortlist, empty_shortlist, write_shortlist
from wimax_env.envs.stream.observation import write_stream_shortlist

if TYPE_CHECKING:
    from stable_baselines3.common.policies import ActorCriticPolicy
    from stable_baselines3.dqn.policies import DQNPolicy

_HEADER = len(SHORTLISTS["station"].header)  # the same with and without shared bands
_WIDTH = 64


@dataclass(frozen=True)
class MlpArchitecture:
    inputs: int
    actions: int
    relu: bool  # DQN's activation; PPO and A2C use tanh
    shortlist: str | None = None  # the name of its layout, if it was trained on one
    shares_bands: bool = False  # it was trained on WimaxReuse-v0


class MlpNetwork(Network):
    """A plain MLP that trains without masks, but acts only among legal actions."""

    name, architecture_class = "flat", MlpArchitecture
    architecture: MlpArchitecture

    def __init__(self, architecture: MlpArchitecture) -> None:
        super().__init__(architecture)
        if architecture.shortlist is not None:
            named_layout(architecture.shortlist)  # refuses an unknown name
        activation = nn.ReLU if architecture.relu else nn.Tanh
        self.layers = three_layers(architecture.inputs, _WIDTH, architecture.actions, activation)

    @classmethod
    def from_sb3(cls, policy: "ActorCriticPolicy | DQNPolicy") -> "MlpNetwork":
        """Copy the layers that choose an action out of one of SB3's MLP policies."""
        from stable_baselines3.dqn.policies import DQNPolicy

        if isinstance(policy, DQNPolicy):
            layers = nn.Sequential(*policy.q_net.q_net)
        else:
            layers = nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)
        assert isinstance(policy.observation_space, Box)
        assert isinstance(policy.action_space, Discrete)
        layout = find_layout(policy.observation_space.low)
        shortlist = layout.name if layout and layout.tag and layout is not REUSE else None
        shares_bands = layout in (REUSE, *SHORTLISTS.values())
        inputs, actions = policy.observation_space.shape[0], int(policy.action_space.n)
        relu = isinstance(policy, DQNPolicy)
        network = cls(MlpArchitecture(inputs, actions, relu, shortlist, shares_bands))
        network.layers.load_state_dict(layers.state_dict())
        return network

    @property
    def fixed_shape(self) -> tuple[int, int] | None:
        """The lengths of its observations and its mask, if it is tied to one size."""
        shape = self.architecture
        return None if shape.shortlist else (shape.inputs, shape.actions)

    def acting_logits(self, observations: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
        shape = self.architecture
        layout = named_layout(shape.shortlist) if shape.shortlist else None
        if layout and find_layout(observations) is layout and observations.shape[1] == shape.inputs:
            return self._scores(observations)
        full = (check_has_bands if shape.shares_bands else check_full_form)(observations)
        legal = legal_flags(observations, full)
        if not layout:
            if observations.shape[1] != shape.inputs:
                raise InputError(
                    f"this plain MLP allows only observations of shape ({shape.inputs},) "
                    f"(max_subscribers={shape.actions - 1}), got {observations.shape}"
                )
            illegal = np.pad(legal == 0, ((0, 0), (0, 1)))
            return np.where(illegal, np.float32(EXCLUDED), self._scores(observations))
        # Score the shortlist that the full observation implies, and map its offers back to slots.
        stop, length = legal.shape[1], layout.slots(shape.inputs)
        listed, slots = shortlist_of(apply_mask(observations, full, allowed), layout, length)
        slots = np.pad(slots, ((0, 0), (0, shape.actions - length)), constant_values=stop)
        logits = np.full((len(slots), stop + 1), EXCLUDED, np.float32)
        np.maximum.at(logits, (np.arange(len(slots))[:, None], slots), self._scores(listed))
        return logits

    @torch.no_grad()
    def _scores(self, observations: np.ndarray) -> np.ndarray:
        device = next(self.parameters()).device
        return self.layers(torch.tensor(observations, device=device)).cpu().numpy()


def shortlist_of(observations: np.ndarray, layout: Layout, length: int) -> tuple[np.ndarray, ...]:
    """Convert full observations to a shortlist's, and return the slot of each offer too.

    An empty offer gets the slot after the last.
    """
    parts = decode_observation(observations)
    copies, slots = parts["present"].shape
    cqs, rates = np.union1d(parts["cq"], parts["bs_cq"]), np.unique(parts["rate_kbps"])
    subscribers = np.zeros((copies, slots), SUBSCRIBER)
    for name in ("present", "legal", "station", "value"):
        subscribers[name] = parts[name]
    subscribers["rate"] = parts["rate_kbps"]
    subscribers["bs_cost"] = parts["bs_cost_khz"]
    subscribers["relay_cost"] = parts["relay_cost_khz"]
    subscribers["quality"] = np.searchsorted(cqs, parts["cq"])
    subscribers["feed_quality"] = np.searchsorted(cqs, parts["bs_cq"])
    subscribers["layer"] = np.searchsorted(rates, parts["rate_kbps"])
    penalties = stations = own_costs = None
    if "interruption_penalty" in layout.header:
        penalties = parts.get("interruption_penalty", np.zeros(copies))
        subscribers["stake"] = penalties[:, None] * parts["value"] * parts.get("was_satisfied", 0)
        subscribers["margin_db"] = parts.get("snr_margin_db", 0)
    if "band" in parts:
        subscribers["gain"] = parts["gain"]
        stations, own_costs = _band_stations(parts), parts["own_cost_khz"]
    cells = np.zeros(copies, CELL)
    cells["slots"] = slots
    cells["units_per_khz"] = 1
    cells["budget"] = parts["bandwidth_khz"]
    cells["used"] = parts["bandwidth_khz"] - parts["remaining_khz"]
    order = layout.name.rpartition(", ")[2]  # a shortlist's name ends with its order
    shortlist = empty_shortlist(copies, length, order, layout)
    demand = np.empty((parts["station"].max(initial=0) + 1, max(len(cqs), 1), max(len(rates), 1)))
    listed = np.empty((copies, layout.length(length)), np.float32)
    _write_shortlists(
        cells, subscribers, cqs, demand, penalties, stations, own_costs, shortlist, listed
    )
    return listed, shortlist.offers["slot"]


def _band_stations(parts: dict[str, np.ndarray]) -> np.ndarray:
    """Return a BAND_STATION record for each station, from what its SSs' slots show."""
    stations = np.zeros((len(parts["station"]), parts["station"].max(initial=0) + 1), BAND_STATION)
    rows, slots = np.nonzero(parts["present"])
    places = rows, parts["station"][rows, slots]
    stations["band_relays"][places] = parts["band_relays"][rows, slots]
    stations["spare"][places] = parts["spare_khz"][rows, slots]
    return stations


@kernel
def _write_shortlists(
    cells: np.ndarray,
    subscribers: np.ndarray,
    cqs: np.ndarray,
    demand: np.ndarray,
    penalties: np.ndarray | None,
    stations: np.ndarray | None,
    own_costs: np.ndarray | None,
    shortlist: Shortlist,
    listed: np.ndarray,
) -> None:
    """Fill `shortlist` and `listed` with the environments' own writers. `demand` is scratch."""
    for row in range(len(cells)):
        cell, own, out = cells[row], subscribers[row], listed[row]
        if stations is not None and own_costs is not None:
            write_reuse_shortlist(
                cell, own, cqs, stations[row], own_costs[row], shortlist, row, out
            )
            continue
        demand[:] = 0.0
        for ss in own:
            if ss.legal:  # so is everyone whom a legal SS would satisfy
                demand[ss.station, ss.quality, ss.layer] += ss.value + ss.stake
        for grid in demand:
            accumulate_demand(grid, demand.shape[2])
        for ss in own:
            ss.gain = satisfied_by(demand, ss)
        if penalties is not None:
            write_stream_shortlist(cell, own, cqs, shortlist, row, penalties[row], out)
        else:
            write_shortlist(cell, own, cqs, shortlist, row, _HEADER, out)
