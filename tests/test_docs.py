"""The docs' examples run, their commands parse, and their links lead somewhere."""

import importlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import baselines
from agents import cli
from agents.cli.commands import COMMANDS
from wimax_env import draw_cells

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN_NOTEBOOK = """
import nbclient, nbformat
cells = nbclient.execute(nbformat.read("tour.ipynb", as_version=4)).cells
outputs = [output for cell in cells for output in cell.get("outputs", ())]
print(sum("image/png" in output.get("data", ()) for output in outputs), "pictures")
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks_run_and_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page, "python"):
        exec(block.replace(".learn(300_000)", ".learn(1)"), namespace)  # benchmarks/ trains in full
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
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize(
    ("name", "expected"), [("plain_sb3", "BGWA_NT"), ("bare_torch", "update 30")]
)
def test_example_scripts(name, expected, capsys):
    runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


@pytest.mark.slow
def test_the_example_with_subprocesses(tmp_path):
    script = ROOT / "docs" / "examples" / "maskable_subproc.py"
    assert "mine" in subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)


@pytest.fixture
def single_file_ppo(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "examples")
    return importlib.import_module("single_file_ppo").train


def test_the_single_file_ppo_runs(single_file_ppo):
    models = {"plain": single_file_ppo(4096), "shared": single_file_ppo(4096, shared=True)}
    report = baselines.compare(models, draw_cells(30))
    assert report.mean("shared", "illegal_picks") == 0
    assert report.mean("plain") > 0


@pytest.mark.slow
def test_the_single_file_ppo_learns(single_file_ppo):
    models = {"plain": single_file_ppo(100_000), "floor": "random_offer"}
    assert baselines.compare(models, draw_cells(300)).interval("plain", "floor").low > 0


def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "tour.ipynb", as_version=4)
    stored = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in stored) == 3  # for the manual
    for cell in notebook.cells:
        cell.source = cell.source.replace("STEPS = 300_000", "STEPS = 2048")
    nbformat.write(notebook, tmp_path / "tour.ipynb")
    command = [sys.executable, "-c", RUN_NOTEBOOK]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == "3 pictures"
