"""Programs written against a release keep working. Never regenerate the record of one."""

import json
from pathlib import Path

import observed
import pytest

from wimax_env.compat.old_names import RENAMED_MEMBERS

RECORDS = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")}


def recorded(part):
    """Each key of a part of the records, with what each release has for it."""
    found = {}
    for _, record in sorted(RECORDS.items()):
        for key, value in record[part].items():
            found.setdefault(key, []).append(value)
    return [pytest.param(key, values, id=key) for key, values in found.items()]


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
    assert set(names) - set(now) == set()
    pinned = {name: then for name, then in names.items() if then is not None}
    # test_subclasses.py calls the constructor by its old keywords.
    renamed = RENAMED_MEMBERS["wimax_env.envs.kinds:Kind"]
    for parameter in pinned.get("wimax_env.Kind", ()):
        parameter[0] = renamed.get(parameter[0], parameter[0])
    assert [name for name, then in pinned.items() if not accepts_every_call(now[name], then)] == []


@pytest.mark.parametrize(("command", "releases"), recorded("flags"))
def test_flags(command, releases):
    assert set().union(*releases) - set(observed.flags(command)) == set()


@pytest.mark.parametrize(("name", "releases"), recorded("episodes"))
def test_seeded_episodes(name, releases):
    assert releases == [observed.episodes(name)] * len(releases)


@pytest.mark.parametrize(("task", "releases"), recorded("scores"))
def test_scores(task, releases, monkeypatch):
    # The records hold the scores of the agents that those releases shipped.
    released_agents = Path(__file__).parent.parent / "stored" / "v2" / "pretrained"
    monkeypatch.setattr("agents.loading._PRETRAINED_FOLDER", released_agents)
    now = observed.scores(task)
    for then in releases:
        assert {key: now[key] for key in then} == pytest.approx(then, rel=1e-9)
