"""Measure the scores that the package ships for each suite, and write the manual's leaderboard.

Each row is saved as soon as it is measured, so `--missing` goes on after an interruption.
"""

import argparse
import io
import re
import time
from pathlib import Path

import numpy as np

import agents
import baselines
from baselines.evaluation.benchmark import AGENT, BOUND, scores_file
from baselines.evaluation.cases import Cases, suite_cases
from baselines.evaluation.rollout import Rollout
from baselines.evaluation.runner import measure, reference_names
from baselines.exact.bound import episode_bounds
from baselines.models.matching import prepare_policy
from baselines.policies.reference import REFERENCES
from baselines.policies.tuning import TunedRule
from wimax_env import BUILT_IN_KINDS, Kind
from wimax_env.files.writing import write_atomically

VERSION = 1
PAGE = Path(__file__).parent.parent / "docs" / "results.md"
# Their bounds are measured only if --rows names the bound.
SLOW_BOUNDS = {"broadcast-large-v1"}
TABLES = re.compile(r"(?<=<!-- make scores -->\n).*?(?=<!-- end -->)", re.DOTALL)


def main_references(kind: Kind, objective: str) -> list[str]:
    names = ["bgwa", "greedy", *kind.references.against, *kind.references.also]
    return list(dict.fromkeys(reference_names(names, objective)))


def all_rows() -> list[tuple[str, str, str]]:
    """Return each suite, objective and row that can be measured. The slow bounds are last."""
    rows = [
        (suite, objective, row)
        for kind in BUILT_IN_KINDS
        for suite in kind.suites
        for objective in kind.training.agents
        for row in [*main_references(kind, objective), AGENT]
    ]
    episodes = [suite for kind in BUILT_IN_KINDS if not kind.single_frame for suite in kind.suites]
    return rows + [(suite, "throughput", BOUND) for suite in episodes]


def start(name: str, cases: Cases, case: int) -> Rollout:
    prepared = prepare_policy(REFERENCES[name], cases.kind, cases.probe)
    return Rollout(prepared, cases, next(cases.chunks()).part(case, case + 1), 0)


def measure_row(row: str, cases: Cases, objective: str) -> dict[str, np.ndarray]:
    """Return a row's arrays, under their keys in the file."""
    if row == BOUND:
        bounds = [episode_bounds(start("greedy", cases, at).batch) for at in range(cases.count)]
        return {f"scores/{row}/value": np.concatenate(bounds) / cases.probe.scenario.frame_count}
    policy = agents.load(cases.kind.training.agents[objective]) if row == AGENT else REFERENCES[row]
    arrays = {
        # Only the value must be exact, as it decides ties.
        f"scores/{row}/{metric}": values.astype(np.float64 if metric == "value" else np.float32)
        for metric, values in measure(policy, cases).items()
    }
    if row != AGENT and issubclass(policy, TunedRule) and policy.steps:
        rollout = start(row, cases, 0)
        rollout.step()
        constants = rollout.policy.constants
        arrays |= {f"constants/{row}/{name}": np.array(value) for name, value in constants.items()}
    return arrays


def read(path: Path) -> dict[str, np.ndarray]:
    if not path.exists():
        return {"format_version": np.array(VERSION)}
    with np.load(path) as arrays:
        return dict(arrays)


def update(suite: str, objective: str, row: str, only_if_missing: bool) -> None:
    path = scores_file(suite, objective)
    if only_if_missing and f"scores/{row}/value" in read(path):
        return
    started = time.process_time()
    cases = suite_cases(suite, objective=None if objective == "throughput" else objective)
    measured = measure_row(row, cases, objective)
    arrays = {key: array for key, array in read(path).items() if f"/{row}/" not in key} | measured
    data = io.BytesIO()
    np.savez_compressed(data, **arrays)
    write_atomically(path, data.getvalue())
    mean, seconds = arrays[f"scores/{row}/value"].mean(), time.process_time() - started
    print(f"{suite}, {objective}, {row}: {mean:.4f} in {seconds:.0f} s", flush=True)


def leaderboard() -> str:
    """Return a Markdown table for each kind and objective, from the shipped scores alone."""
    lines = []
    for kind in BUILT_IN_KINDS:
        for objective, agent in kind.training.agents.items():
            reports = baselines.benchmark({}, kind.name, objective=objective)
            top = "optimal" if kind.single_frame else BOUND
            rows = [*(row for row in main_references(kind, objective) if row != top), AGENT]
            metric, style = ("share_of_optimum", ".4f") if kind.single_frame else ("value", ".2f")
            unit = next(iter(reports.values())).unit
            titles = ["Suite", *(f"`{row}`" for row in rows[:-1]), "Agent", "Its lead"]
            titles += ["Optimum"] if kind.single_frame else ["Bound", "Agent / bound"]
            lines += ["", f"**`{kind.env_id}`, in {unit}, with the agent `{agent}`**", ""]
            lines += [f"| {' | '.join(titles)} |", "|---" * len(titles) + "|"]
            for suite, report in reports.items():
                cells = [f"`{suite}`", *(format(report.mean(row, metric), style) for row in rows)]
                lead = "{:+.3f} [{:+.3f}, {:+.3f}]".format(
                    *report.interval(AGENT, report.against[0])
                )
                cells.append(lead)
                if top in report.scores:
                    cells.append(f"{report.mean(top):.2f}")
                    if top == BOUND:
                        cells.append(f"{report.mean(AGENT, 'share_of_bound'):.3f}")
                cells += [""] * (len(titles) - len(cells))
                lines.append(f"| {' | '.join(cells)} |")
    return re.sub(r"(?<!\w)-(?=\d)", "\N{MINUS SIGN}", "\n".join([*lines, "", ""]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", help="only these")
    parser.add_argument("--rows", nargs="+", help="only these, such as greedy, pretrained or bound")
    parser.add_argument("--missing", action="store_true", help="keep the rows that are there")
    flags = parser.parse_args()
    for suite, objective, row in all_rows():
        if row == BOUND and suite in SLOW_BOUNDS and not flags.rows:
            continue
        if suite in (flags.suites or [suite]) and row in (flags.rows or [row]):
            update(suite, objective, row, flags.missing)
    PAGE.write_text(TABLES.sub(leaderboard(), PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
