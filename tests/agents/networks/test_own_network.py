"""A network that is defined outside the packages acts, and is found again by its name."""

from dataclasses import asdict, dataclass

import numpy as np
import pytest
import torch

import agents
from agents.networks.base import Network, build_network
from agents.networks.shared import SharedNetwork
from wimax_env import InputError
from wimax_env.compat.stored_agents import task_of_version_1


@dataclass(frozen=True)
class Shape:
    sizes: tuple[int, int] = (3, 3)


class OneLayer(Network):
    architecture_class = Shape

    def __init__(self, architecture):
        super().__init__(architecture)
        self.layer = torch.nn.Linear(*architecture.sizes)

    def forward(self, observations):
        return self.layer(torch.as_tensor(observations))


def test_an_own_network_is_built_by_its_name_and_acts():
    network = build_network("OneLayer", {"sizes": [2, 2]})
    assert network.architecture == Shape((2, 2))
    network.load_state_dict({"layer.weight": torch.eye(2), "layer.bias": torch.zeros(2)})
    agent = agents.Agent(network)
    assert agent.predict(np.array([0.1, 0.9]))[0] == 1
    assert agent.predict(np.array([0.1, 0.9]), action_masks=np.array([True, False]))[0] == 0


def test_a_subclass_does_not_take_the_name_of_its_base():
    class Changed(SharedNetwork):
        pass

    fields = asdict(agents.load("users").network.architecture)
    assert type(build_network("shared", fields)) is SharedNetwork
    assert type(build_network("Changed", fields)) is Changed


def test_an_unknown_network_is_refused():
    with pytest.raises(InputError, match="first import the module that defines it"):
        build_network("theirs:Network", {})


def test_the_task_of_a_first_releases_agent_is_read_from_its_command():
    command = "wimax train --env stream --interruption-penalty 2 --fairness --objective users"
    task = {"env": "stream", "objective": "users", "interruption_penalty": 2.0, "fairness": True}
    assert task_of_version_1({"command": command}) == task
    assert task_of_version_1({}) == task_of_version_1({"command": "train --env 'open"}) == {}
