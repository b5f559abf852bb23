"""Programs written against a release keep working. Never regenerate the record of one."""

import json
from pathlib import Path

import observed
import pytest

from baselines.policies.tuning import TunedRule
from wimax_env.compat.old_names import RENAMED_MEMBERS

RECORDS = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")}
STORED = Path(__file__).parent.parent / "stored"
# A record holds the scores of the agents that its release shipped.
AGENTS = {"6e9f281": "v2", "1523155": "v2", "17e2a25": "v3"}
SLOW = {"broadcast-large-v1"}
# 17e2a25 listed these old names of the other kinds' batches, and raised AttributeError for them.
UNUSABLE = {f"wimax_env.MulticastBatch.{name}" for name in ("air", "copy_khz", "stream")}


def recorded(part):
    """Each key of a part of the records, with what each release has for it."""
    found = {}
    for release, record in sorted(RECORDS.items()):
        for key, value in record.get(part, {}).items():
            found.setdefault(key, {})[release] = value
    return [
        pytest.param(key, values, id=key, marks=[pytest.mark.slow] if key in SLOW else [])
        for key, values in found.items()
    ]


def accepts_every_call(now, then):
    def positional(parameters):
        return [name for name, kind, _ in parameters if kind == "POSITIONAL_OR_KEYWORD"]

    named = {name: optional for name, kind, optional in then if not kind.startswith("VAR")}
    optional_now = {name: optional for name, kind, optional in now if not kind.startswith("VAR")}
    return (
        positional(now)[: len(positional(then))] == positional(then)
        and set(named) <= set(optional_now)
        and all(optional or named.get(name) is False for name, optional in optional_now.items())
    )


@pytest.mark.parametrize("release", sorted(RECORDS))
def test_names_and_parameters(release):
    now, names = observed.names(), RECORDS[release]["names"]
    assert set(names) - set(now) - UNUSABLE == set()
    pinned = {name: then for name, then in names.items() if then is not None}
    # test_subclasses.py calls the constructor by its old keywords.
    renamed = RENAMED_MEMBERS["Kind"]
    for parameter in pinned.get("wimax_env.Kind", ()):
        parameter[0] = renamed.get(parameter[0], parameter[0])
    assert [name for name, then in pinned.items() if not accepts_every_call(now[name], then)] == []


@pytest.mark.parametrize(("command", "releases"), recorded("flags"))
def test_flags(command, releases):
    flags = sorted(set().union(*releases.values()))
    assert [flag for flag in flags if not observed.accepts(command, flag)] == []
    assert not observed.accepts(command, "--never-released")


@pytest.mark.parametrize(("name", "releases"), recorded("episodes"))
def test_seeded_episodes(name, releases):
    assert releases == dict.fromkeys(releases, observed.episodes(name))


@pytest.mark.parametrize(("name", "releases"), recorded("vectors"))
def test_vectors_in_each_autoreset_mode(name, releases):
    now = observed.vectors(name)
    for then in releases.values():
        assert {key: now[key] for key in then} == then


@pytest.fixture
def untuned(monkeypatch):
    """The records leave out the rules that tune themselves, so those may keep their first guess."""
    monkeypatch.setattr(TunedRule, "_tune", lambda *_: None)


@pytest.mark.usefixtures("untimed", "untuned")
@pytest.mark.parametrize(("task", "releases"), recorded("scores"))
def test_scores(task, releases, monkeypatch):
    now = {}
    for version in {AGENTS[release] for release in releases}:
        monkeypatch.setattr("agents.loading._PRETRAINED_FOLDER", STORED / version / "pretrained")
        now[version] = observed.scores(task)
    for release, then in releases.items():
        assert {key: now[AGENTS[release]][key] for key in then} == pytest.approx(then, rel=1e-9)


@pytest.mark.usefixtures("blank_pictures", "untimed", "untuned")
@pytest.mark.parametrize(("name", "releases"), recorded("suites"))
def test_suites(name, releases, monkeypatch):
    for release, then in releases.items():
        folder = STORED / AGENTS[release] / "pretrained"
        monkeypatch.setattr("agents.loading._PRETRAINED_FOLDER", folder)
        now = observed.suite_scores(name)
        for policy, values in then.items():
            assert now[policy] == pytest.approx(values, rel=1e-9), policy
