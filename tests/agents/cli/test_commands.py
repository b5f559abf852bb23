import csv
import json

import pytest
from PIL import Image
from support import write_trace

import baselines
from baselines.paper.claims import judge_claims
from baselines.paper.experiments import run_experiments
from wimax_env import draw_cells, save_cell


def read_csv(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_solve_prints_figure7(wimax, figure2_csv):
    command = [
        "solve",
        figure2_csv,
        "--bandwidth",
        80,
        "--policy",
        "bgwa_su",
        "--objective",
        "users",
    ]
    assert "Served: SS0.2, SS1.2, SS1.3, SS2.1\n" in wimax(*command)[1]
    status, output, _ = wimax(*command, "--json")
    result = json.loads(output)
    assert status == 0
    assert result["satisfied"] == ["SS0.2", "SS1.2", "SS1.3", "SS2.1"]
    assert (result["throughput_kbps"], result["used_khz"]) == (384, pytest.approx(224 / 3))
    assert result["tables"]["RS2"] == {"BPSK": 0, "QPSK": 0, "16-QAM": 0, "64-QAM": 64}


def test_ids_stay_text(wimax, tmp_path):
    ids = ["=SUM(A1)", "[bold]x", "007", "$\\frac$", "a\x1b[2Jb", "漢"]
    (tmp_path / "c.csv").write_text("id,parent,cq,rate\n" + "".join(f"{i},BS,2,64\n" for i in ids))
    status, output, _ = wimax(
        "solve", "c.csv", "--bandwidth", 80, "--csv", "out.csv", "--plot", "out.png"
    )
    assert status == 0
    assert "Served: =SUM(A1), [bold]x, 007, $\\frac$, a\\x1b[2Jb, 漢" in output
    assert [row["id"] for row in read_csv(tmp_path / "out.csv")] == ["'=SUM(A1)", *ids[1:]]
    assert json.loads(wimax("solve", "out.csv", "--bandwidth", 80, "--json")[1])["satisfied"] == ids
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve bad.csv --bandwidth 80", "bad.csv, row 2: unknown parent 'RS7'"),
        ("solve gone.csv --bandwidth 80", "gone.csv: cannot read it"),
        ("solve good.csv", "--bandwidth"),
        ("solve good.csv --bandwidth 80 --policy best", "unknown policy 'best'"),
        ("solve good.csv --bandwidth 80 --csv good.csv", "this is the cell file"),
        ("solve good.csv --bandwidth 80 --plot x.doc", "'.doc'; allowed"),
        ("solve good.csv --bandwidth 80 --csv good.csv/x", "good.csv"),
        ("evaluate --suite huge", "unknown suite 'huge'"),
        ("evaluate --suite large-v1 --relays 3", "relays is not allowed"),
        ("evaluate good.csv", "not an agent"),
        ("play --out x.mp4", "'.mp4'; allowed: .gif"),
        ("train --env broadcast --width 48", "--width has no effect in WimaxBroadcast-v0"),
        ("paper --cells 0", "cells must be"),
        (
            "sweep --algo ppo --shortlist 0 --grid subscribers=10,20",
            "cannot play test cells of 150",
        ),
        ("sweep --grid colour=red", "unknown grid setting 'colour'"),
    ],
)
def test_errors_are_one_line(wimax, tmp_path, command, message):
    (tmp_path / "bad.csv").write_text("id,parent,cq,rate\na,RS7,2,64\n")
    (tmp_path / "good.csv").write_text("id,parent,cq,rate\na,BS,2,64\n")
    status, output, errors = wimax(*command.split())
    assert status != 0
    assert not output
    assert errors.count("\n") == 1
    assert message in errors


def test_evaluate_mixes_policies_on_a_suite(wimax, tmp_path, monkeypatch):
    (tmp_path / "my_policy.py").write_text("from baselines import Naive as Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    policies = ["my_policy:Mine", "both=throughput,users", "random"]
    status, output, _ = wimax(
        "evaluate", *policies, "--suite", "scarce-v1", "--cases", 6, "--starts", 2
    )
    assert status == 0
    assert "both@2 (2 seeds)" in output
    assert "greedy@2" in output
    rows = read_csv(tmp_path / "results" / "evaluation" / "cases.csv")
    assert [float(row["value"]) for row in rows if row["policy"] == "my_policy:Mine"] == [
        baselines.solve(cell, "naive").value for cell in baselines.suite("scarce-v1")[:6]
    ]


def test_evaluate_a_folder(wimax, tmp_path):
    for index, cell in enumerate(draw_cells(3)):
        save_cell(cell, tmp_path / "cells" / f"{index}.csv")
    assert wimax("evaluate", "--cells", "cells", "--bandwidth", 500, "--out", "out")[0] == 0
    rows = read_csv(tmp_path / "out" / "cases.csv")
    assert {row["case"] for row in rows} == {"0.csv", "1.csv", "2.csv"}
    assert all(float(row["used_khz"]) <= 500 for row in rows)


def test_a_folder_is_scored_by_an_own_objective(wimax, tmp_path, monkeypatch):
    (tmp_path / "my_goal.py").write_text("def two(cell):\n    return [2.0] * cell.size\n")
    monkeypatch.syspath_prepend(tmp_path)
    save_cell(draw_cells(1, subscribers=5, bandwidth_khz=10**6)[0], tmp_path / "cells" / "0.json")
    assert wimax("evaluate", "--cells", "cells", "--objective", "my_goal:two", "--out", "o")[0] == 0
    values = {row["policy"]: row["value"] for row in read_csv(tmp_path / "o" / "cases.csv")}
    assert float(values["optimal"]) == 10


def test_the_validation_split_plays_no_training_cell(wimax, tmp_path):
    def played(policy):
        flags = ["--cells", "cells", "--split", "validation", "--no-optimum", "--out", "out"]
        status, _, errors = wimax("evaluate", policy, *flags)
        rows = [] if status else read_csv(tmp_path / "out" / "cases.csv")
        return {row["case"] for row in rows} or errors

    for index, cell in enumerate(draw_cells(10, subscribers=5)):
        save_cell(cell, tmp_path / "cells" / f"{index}.json")
    tiny = ["--steps", 0, "--width", 4, "--folder", "run"]
    assert wimax("train", "--cells", "cells", *tiny)[0] == 0
    stored = json.loads((tmp_path / "run" / "split.json").read_text())["cells"]
    assert played("naive") == played("run") == {name for name, _ in stored["validation"]}
    (tmp_path / "cells" / "0.json").unlink()  # by position, another cell would now validate
    assert played("run") == {"5.json"}
    (tmp_path / "cells" / "5.json").unlink()
    assert "none of these files is held out for validation" in played("run")


def test_the_validation_split_plays_no_training_log(wimax, tmp_path):
    flags = "--env stream --traces logs --frames 2 --subscribers 4 --cases 1 --no-optimum"
    command = ["evaluate", "greedy", *flags.split(), "--split", "validation"]
    for index in range(8):  # log i has 10 + i rows
        write_trace(tmp_path / "logs" / f"{index}.csv", [index + 5] * (10 + index))
        if index == 2:
            assert "none of these files is held out for validation" in wimax(*command)[2]
    assert "validation split: 1 trace file(s), 14 rows" in wimax(*command)[1]


def test_evaluate_streams_on_traces(wimax, tmp_path):
    for index in range(2):
        write_trace(tmp_path / "logs" / f"{index}.csv", [index + 5, "-", 12, 15] * 5)
    flags = ["--env", "WimaxStream-v0", "--traces", "logs", "--frames", 3, "--subscribers", 6]
    status, output, _ = wimax("evaluate", *flags, "--cases", 2, "--hindsight", 30, "--out", "out")
    assert status == 0
    assert "dropped 5 (5 with no CQI)" in output
    assert {"proportional_fair", "myopic", "hindsight"} <= {
        row["policy"] for row in read_csv(tmp_path / "out" / "results.csv")
    }


def test_play_writes_a_frame_for_each_step(wimax, tmp_path, figure2_csv):
    policies = ["--policies", "bgwa_su", "bgwa_nt"]
    assert wimax("play", figure2_csv, "--bandwidth", 80, *policies, "--scale", 0.5)[0] == 0
    with Image.open(tmp_path / "play.gif") as gif:
        assert (gif.size, gif.n_frames) == ((800, 240), 5)


def test_paper_writes_figures_and_data(wimax, tmp_path):
    status, output, _ = wimax(
        "paper", "--cells", 3, "--optimum", "--users-agent", "greedy", "--out", "p"
    )
    assert status == 0
    assert "Theorem 2" in output
    for number in range(9, 14):
        rows = read_csv(tmp_path / "p" / f"figure{number}.csv")
        assert {row["panel"] for row in rows} == {"a", "b"}
        assert all(
            float(r["low"]) <= float(r["mean"]) + 1e-9 <= float(r["high"]) + 2e-9 for r in rows
        )
        assert ("agent: greedy" in {row["policy"] for row in rows}) == (number not in (10, 11))
        assert (tmp_path / "p" / f"figure{number}.png").stat().st_size


def test_verdicts_follow_the_measurements():
    measurements = run_experiments(10)

    def verdict(source, words):
        claims = judge_claims(measurements)
        return next(c.holds for c in claims if c.source == source and words in c.statement)

    assert verdict("Theorem 2", "bgwa_nt")
    assert verdict("Fig. 10b", "above `naive`")
    measurements.scores["subscribers"]["bgwa_nt"]["throughput_kbps"][3] = 1
    assert not verdict("Theorem 2", "bgwa_nt")
    assert not verdict("Fig. 10b", "above `naive`")


class Second:
    def predict(self, observations):
        return [1] * len(observations), None


def test_a_preset_id_or_a_flag_names_the_form_of_the_users_model(wimax, tmp_path, monkeypatch):
    monkeypatch.setattr("baselines.policies.link_adaptation._VIEWER_FRAMES", 1)

    def values(*flags):
        sizes = ["--subscribers", 40, "--cases", 3, "--no-optimum", "--out", "out"]
        assert wimax("evaluate", "mine=test_commands:Second", *sizes, *flags)[0] == 0
        return {row["policy"]: row["value"] for row in read_csv(tmp_path / "out" / "results.csv")}

    full = values()
    preset = values("--env", "WimaxMulticastShortlist-v0")
    assert preset == values("--form", "shortlist=12")
    assert preset.pop("mine") != full.pop("mine")
    assert preset == full
    margins = ["--env", "WimaxBroadcastMargins-v0", "--frames", 2, "--subscribers", 5]
    assert wimax("evaluate", "greedy", *margins, "--cases", 1, "--no-optimum")[0] == 0
    assert "unknown argument of --form 'frames'" in wimax("evaluate", "--form", "frames=2")[2]
