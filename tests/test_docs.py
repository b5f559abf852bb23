"""The docs' examples run, their commands parse, and their links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from agents import cli
from agents.cli.commands import COMMANDS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks_run_and_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page, "python"):
        exec(block, namespace)
        printed = capsys.readouterr().out.splitlines()
        for promised in re.findall(r"^\s*print\(.*\)  # (.+)$", block, re.MULTILINE):
            assert promised in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_resolve(page, monkeypatch):
    for command in COMMANDS.values():
        monkeypatch.setattr(command, "run", lambda self: None)
    text = page.read_text()
    commands = re.findall(r"`(wimax \w+ (?!--help)[^`]+)`", text)
    commands += re.findall(
        r"^wimax .*", "".join(blocks(page, "sh")).replace("\\\n", ""), re.MULTILINE
    )
    for command in commands:
        assert cli.main(shlex.split(command, comments=True)[1:]) == 0, command
    links = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(
    ("name", "expected"),
    [("plain_sb3", "BGWA_NT"), ("maskable_subproc", "mine"), ("bare_torch", "update 30")],
)
def test_example_scripts(name, expected, tmp_path):
    script = ROOT / "docs" / "examples" / f"{name}.py"
    assert expected in subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)
