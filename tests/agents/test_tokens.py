"""`agents.tokens` against `decode_observation`, and under tracing, export and the meta device."""

import runpy

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import baselines
from wimax_env import InputError, decode_observation
from wimax_env.envs import layout as layouts
from wimax_env.envs.layout import FLAG, SHARE, Count, Layout, Table, decode_part, layout_of

IDS = [f"Wimax{name}-v0" for name in ("Multicast", "Reuse", "Stream", "Broadcast")]
every_kind = pytest.mark.parametrize("env_id", IDS)


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


def played(env_id, steps=5, **arguments):
    """Return the observations and masks of four copies, after some random legal picks."""
    env = gym.make_vec(env_id, 4, **{"subscribers": (10, 30), **arguments})
    observations, info = env.reset(seed=0)
    for draws in np.random.default_rng(0).random((steps, 4, env.single_action_space.n)):
        observations, *_, info = env.step((draws * info["action_mask"]).argmax(axis=1))
    return observations, info["action_mask"] > 0


@every_kind
@pytest.mark.parametrize(
    "size", [{}, {"subscribers": 0}, {"subscribers": 700, "relays": 40, "radio": "3gpp"}]
)
def test_values_agree_with_the_decoded_observation(env_id, size):
    observations, masks = played(env_id, **size)
    tokens, parts = agents.tokens(observations), decode_observation(observations)
    scales = {name: view[1] for name, view in layout_of(observations).views(observations).items()}
    viewer_group = action_group = parts["station"]
    if "programme" in parts:
        _, programmes, stations, modulations = shape = parts["legal"].shape
        viewer_group = parts["programme"] * stations + parts["station"]
        action_group = np.tile(np.arange(programmes * stations).repeat(modulations), (4, 1))
        parts["feed_cq"] = np.broadcast_to(parts["feed_cq"][:, None, :, None], shape)
        for name in ("efficiency", "threshold_db"):
            parts[name] = np.broadcast_to(parts[name][:, None, None], shape)
    for part, names in tokens.names.items():
        rows = getattr(tokens, part).numpy()
        assert rows.shape[-1] == len(names)
        assert np.abs(rows).max(initial=0) <= 1
        for at, name in enumerate(names):
            decoded = decode_part(rows[..., at], scales[name])
            assert np.array_equal(decoded.ravel(), parts[name].ravel()), name
    assert np.array_equal(tokens.mask, masks)
    assert np.array_equal(tokens.viewer_mask, parts["present"])
    assert np.array_equal(tokens.viewer_group, viewer_group)
    assert np.array_equal(tokens.action_group, action_group)
    assert tokens.names == agents.tokens(played(env_id, 0, subscribers=3)[0]).names


@every_kind
def test_order_and_empty_slots_change_nothing_else(env_id):
    observations = torch.as_tensor(played(env_id)[0])
    plain = agents.tokens(observations)
    _, slots, width = plain.viewers.shape
    order = torch.randperm(slots, generator=torch.Generator().manual_seed(0))
    start, rows = observations[:, : -slots * width], plain.viewers[:, order].flatten(1)
    moved = agents.tokens(torch.cat([start, rows, torch.zeros(4, 7 * width)], dim=1))
    assert moved.context.equal(plain.context)
    assert not moved.viewer_mask[:, slots:].any()
    for name in ("viewers", "viewer_mask", "viewer_group"):
        assert getattr(moved, name)[:, :slots].equal(getattr(plain, name)[:, order])
    if "Broadcast" in env_id:
        assert moved.actions.equal(plain.actions)
        assert moved.mask.equal(plain.mask)
    else:
        assert moved.actions.equal(moved.viewers)
        assert moved.mask[:, :slots].equal(plain.mask[:, order])
        assert not moved.mask[:, slots:-1].any()


class AllParts(torch.nn.Module):
    def forward(self, observations):
        return tuple(agents.tokens(observations)[:-1])


@pytest.mark.parametrize("env_id", [*(slow(each) for each in IDS[:2]), *IDS[2:]])
@pytest.mark.filterwarnings("ignore:.*deprecated")
def test_it_is_exported_traced_and_runs_on_the_meta_device(env_id):
    first, later = (torch.as_tensor(played(env_id, steps)[0]) for steps in (0, 5))
    on_meta = AllParts()(later[:3].to("meta"))
    any_batch = ({0: torch.export.Dim("batch")},)
    exported = torch.export.export(AllParts(), (first,), dynamic_shapes=any_batch).module()
    graphs, expected = (exported, torch.jit.trace(AllParts(), first)), AllParts()(later[:3])
    assert [(x.device.type, x.shape, x.dtype) for x in on_meta] == [
        ("meta", x.shape, x.dtype) for x in expected
    ]
    for graph in graphs:
        assert all(map(torch.equal, graph(later[:3]), expected))


def test_two_forms_of_one_length_are_told_apart():
    stream = torch.as_tensor(played("WimaxStream-v0", subscribers=8, max_subscribers=8)[0])
    reuse = torch.as_tensor(played("WimaxReuse-v0", subscribers=9)[0])
    assert stream.shape == reuse.shape
    assert [agents.tokens(x).mask.shape[1] for x in (stream, reuse, stream)] == [9, 10, 9]
    exported = torch.export.export(AllParts(), (stream,)).module()
    with pytest.raises(RuntimeError, match="expected the stream"):
        exported(reuse)
    gym.make("WimaxReuse-v0", subscribers=9)  # the last form made or read counts
    assert agents.tokens(reuse.to("meta")).mask.shape[1] == 10


@pytest.fixture
def own_layouts(monkeypatch):
    monkeypatch.setattr(layouts, "LAYOUTS", list(layouts.LAYOUTS))


def test_an_own_layout(own_layouts):
    layout = Layout("own", {"price": SHARE}, {"present": FLAG, "need": SHARE}, tag=40)
    tokens = agents.tokens(torch.tensor([[layout.space(2).low[0], 0.3, 1, 0.5, 0, 0]]))
    assert tokens.names["context"] == ("price",)
    assert tokens.actions.tolist() == [[[1, 0.5], [0, 0]]]
    assert tokens.mask.tolist() == [[True, False, True]]
    assert tokens.action_group.tolist() == [[0, 0]]


def test_an_own_layout_whose_actions_are_a_table(own_layouts):
    header = dict.fromkeys(("beams", "powers"), Count(2))
    tables = Table(("powers",), {"watts": SHARE}), Table(("beams", "powers"), {"legal": FLAG})
    layout = Layout("own beams", header, {"beam": Count(1)}, tables=tables, tag=41)
    tag = layout.space(1, beams=2, powers=2).low[0]
    tokens = agents.tokens(torch.tensor([[tag, 0.5, 0.5, 0.25, 0.75, 1, 0, 0, 1, 0.5]]))
    assert tokens.actions.tolist() == [[[0.25, 1], [0.75, 0], [0.25, 0], [0.75, 1]]]
    assert tokens.action_group.tolist() == [[0, 0, 1, 1]]
    assert tokens.viewer_group.tolist() == [[1]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.make(IDS[0]).reset(seed=0)[0], r"observation\[None\]"),
        (lambda: gym.make(IDS[0]).reset(seed=0), "without the info"),
        (lambda: torch.zeros(2, 17, dtype=torch.int64), "takes float32"),
        (lambda: torch.as_tensor(played(IDS[0])[0]).bfloat16(), "only after it"),
        (lambda: played(IDS[0])[0] * 3, "raw observations"),
        (lambda: played(IDS[2])[0] / 2, "raw observations"),
        (lambda: torch.zeros(2, 8), "no wimax_env observation"),
        (lambda: torch.zeros(2, 8, device="meta"), "first make their environment"),
        (lambda: gym.make_vec("WimaxStreamShortlist-v0").reset(seed=0)[0], "full form"),
        (lambda: gym.make_vec("WimaxBroadcastMargins-v0").reset(seed=0)[0], "full form"),
    ],
)
def test_other_input_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        agents.tokens(make())


@pytest.mark.parametrize("kind", ["multicast", slow("reuse"), slow("stream"), slow("broadcast")])
def test_the_example_trains_and_plays_legally(root, kind):
    example = runpy.run_path(str(root / "docs" / "examples" / "own_network.py"))
    env_id = example["KINDS"][kind][0]
    network = example["train"](kind, updates=4)
    if kind == "multicast":
        example["reinforce"](network, env_id, updates=1, seed=0)
    for size in (0, 20):
        observations, masks = played(env_id, subscribers=size, max_subscribers=20)
        logits = network.eval()(torch.as_tensor(observations)).detach()
        assert logits.isfinite().all()
        assert masks[np.arange(4), logits.argmax(dim=1)].all()


@pytest.mark.slow
def test_the_example_learns_a_stream(root):
    train = runpy.run_path(str(root / "docs" / "examples" / "own_network.py"))["train"]
    report = baselines.compare_episodes({"mine": train("stream", 400)}, "stream", 8, frames=20)
    assert report.mean("mine") > 0.95 * report.mean("myopic")
