"""An agent plays the weights that it has now, and is never exported wrongly."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from torch import nn

import agents
from wimax_env import InputError

# For each agent: its environment, and a layer behind its compiled pass or its cached worths.
LAYERS = [
    ("throughput", "WimaxMulticast-v0", "exchanges.1.outer"),
    ("stream", "WimaxStream-v0", "risk.layers.4"),
    ("broadcast", "WimaxBroadcast-v0", "forecaster.4"),
]


def replace_layer(network, name, layer):
    parent, _, child = name.rpartition(".")
    setattr(network.get_submodule(parent), child, layer)


def load(network, name, layer):
    network.get_submodule(name).load_state_dict(layer.state_dict())


def assign(network, name, layer):
    network.get_submodule(name).load_state_dict(layer.state_dict(), assign=True)


def edit_data(network, name, layer):
    network.get_submodule(name).weight.data.copy_(layer.weight)


def replace_data(network, name, layer):
    network.get_submodule(name).weight.data = layer.weight.data


def optimise(network, name, layer):
    weight = network.get_submodule(name).weight
    weight.grad = (weight - layer.weight).detach()
    torch.optim.SGD([weight], lr=1).step()


def add_activation(network, name, layer):
    replace_layer(network, name, nn.Sequential(network.get_submodule(name), nn.Sigmoid()))


@pytest.mark.parametrize(("name", "env_id", "layer_name"), LAYERS)
@pytest.mark.parametrize(
    "change", [load, assign, replace_layer, edit_data, replace_data, optimise, add_activation]
)
def test_new_weights_play_at_once(name, env_id, layer_name, change):
    agent = agents.load(name)
    env = gym.make(env_id, subscribers=20)
    observation = env.reset(seed=0)[0][None]
    if name == "broadcast":  # the first frame's reports are current, and need no forecast
        observation = env.step(env.action_space.n - 1)[0][None]
    before = agent.logits(observation).numpy()
    layer = copy.deepcopy(agent.network.get_submodule(layer_name))
    layer.weight.data *= -2
    change(agent.network, layer_name, layer)
    after = agent.logits(observation).numpy()
    in_torch = agent.logits(observation.repeat(2, axis=0)).numpy()[:1]  # no cache has this shape
    assert after == pytest.approx(in_torch, abs=1e-2)
    assert np.abs(after - before).max() > 0.1


@pytest.mark.parametrize(("name", "env_id", "_"), LAYERS)
def test_unchanged_weights_spare_the_torch_pass(name, env_id, _, monkeypatch):
    agent = agents.load(name)
    observation = gym.make(env_id, subscribers=20).reset(seed=0)[0]
    action = agent.predict(observation)[0]
    monkeypatch.delattr(nn.Linear, "forward")
    assert agent.predict(observation)[0] == action


class Acting(nn.Module):
    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observations):
        return torch.as_tensor(self.policy.predict(observations)[0])


@pytest.mark.filterwarnings("ignore")  # torch deprecates two of these
@pytest.mark.parametrize(
    "export",
    [
        torch.jit.trace,
        torch.export.export,
        lambda module, inputs: torch.onnx.export(module, inputs, "x.onnx", dynamo=False),
    ],
    ids=["trace", "export", "onnx"],
)
def test_export_is_refused(export, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env = gym.make("WimaxMulticast-v0", subscribers=10)
    inputs = (torch.from_numpy(env.reset(seed=0)[0][None]),)
    policy = MaskablePPO(agents.SharedPolicy, env).policy
    for module in (agents.SharedModule(env.observation_space), policy, Acting(policy)):
        with pytest.raises(InputError, match="cannot be traced or exported"):
            export(module, inputs)
        module(*inputs)
