"""Programs written against a release keep working. Never regenerate the record of one."""

import json
from pathlib import Path

import observed
import pytest

RECORD = json.loads((Path(__file__).parent / "6e9f281.json").read_text())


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


def test_names_and_parameters():
    now = observed.names()
    assert set(RECORD["names"]) - set(now) == set()
    pinned = {name: then for name, then in RECORD["names"].items() if then is not None}
    assert [name for name, then in pinned.items() if not accepts_every_call(now[name], then)] == []


@pytest.mark.parametrize("command", RECORD["flags"])
def test_flags(command):
    assert set(RECORD["flags"][command]) - set(observed.flags(command)) == set()


@pytest.mark.parametrize("name", RECORD["episodes"])
def test_seeded_episodes(name):
    assert observed.episodes(name) == RECORD["episodes"][name]


@pytest.mark.parametrize("task", RECORD["scores"])
def test_scores(task):
    now, then = observed.scores(task), RECORD["scores"][task]
    assert {key: now[key] for key in then} == pytest.approx(then, rel=1e-9)
