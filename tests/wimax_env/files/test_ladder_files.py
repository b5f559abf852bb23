"""Tables of ladders: the scale of their qualities, and their columns."""

import json

import pytest

from agents.runs.folder import FORMAT, SETTINGS, VERSION, read_settings
from wimax_env import InputError, Ladder, load_ladders


@pytest.fixture
def read(tmp_path):
    def written(titles, rows, **columns):
        (tmp_path / "match.csv").write_text("\n".join([titles, *rows.split()]), "utf-8")
        return load_ladders(tmp_path / "match.csv", columns=columns)

    return written


def test_a_mos_is_mapped_to_points(read):
    with pytest.warns(UserWarning, match="MOS 1 to 5 is mapped to 0 to 100"):
        ladders = read("programme,rate_kbps,MOS", "a,400,1.8 a,1200,3.4 a,3000,4.6")
    assert ladders == (Ladder([400, 1200, 3000], [20, 60, 90], "a"),)


@pytest.mark.parametrize(
    ("titles", "rows", "columns", "qualities"),
    [
        ("Resolution,Bitrate (kbps),VMAF", "360p,400,48 720p,1200,77", {}, [48, 77]),
        ("rate,PSNR,VMAF", "1200,36,77 400,31,48", {}, [48, 77]),
        ("rate,PSNR", "400,33 1200,42", {"quality": "PSNR:30..45"}, [20, 80]),
        ("rate,score", "400,2 1200,4", {"quality": "score:mos"}, [25, 75]),
        ("rate,score", "400,2 1200,4", {"quality": (2, "points")}, [2, 4]),
        ("enc,vmaf_mean", "0.4,48 1.2,77", {"rate": "enc:Mbit/s", "quality": 2}, [48, 77]),
    ],
)
def test_one_video_is_named_after_its_file(read, titles, rows, columns, qualities):
    assert read(titles, rows, **columns) == (Ladder([400, 1200], qualities, "match"),)


@pytest.mark.parametrize(
    ("titles", "rows", "columns", "message"),
    [
        ("rate,PSNR", "400,31.5 1200,36", {}, r"'PSNR' is not in points.*quality=2:30\.\.45"),
        ("rate,psnr_y", "400,31.5 1200,36", {"quality": 2}, "not in points"),
        ("rate,quality", "400,1.8 1200,4.6", {}, "up to 4.6.*quality=2:MOS"),
        ("rate,score", "400,4 1200,9.1", {}, "up to 9.1"),
        ("rate,VMAF", "400,0.4 1200,0.9", {}, "up to 0.9"),
        ("rate,quality", "400,360 1200,720", {}, "up to 720"),
        ("name,rate,vmaf", "cam1,400,40 cam2,400,50 cam\xff,900,60", {}, "any of .'cam1', 'cam2'"),
        ("rate,MOS", "400,20 1200,60", {}, "value 20, outside 1 to 5"),
        ("rate,PSNR", "400,31 1200,36", {"quality": "2:45..30"}, "two rising numbers"),
        ("clip,enc_kbps,vmaf_mean", "a,400,48", {}, "'enc_kbps'.*--ladder-columns ROLE=TITLE"),
        ("shot,rate,vmaf", "a,400,40 a,900,70 b,500,50", {}, "programme=TITLE"),
    ],
)
def test_refused(read, titles, rows, columns, message):
    with pytest.raises(InputError, match=message):
        read(titles, rows, **columns)


def test_the_commands_take_the_columns(wimax, tmp_path):
    (tmp_path / "ladders.csv").write_text("clip,enc_kbps,vmaf_mean\nfilm,400,48\nfilm,1200,77")
    (tmp_path / "cell.csv").write_text("id,cqi,programme\na,9,film")
    columns = ["--ladder-columns", "programme=clip", "rate=enc_kbps", "quality=vmaf_mean"]
    flags = ["--ladders", "ladders.csv", *columns]
    status, output, _ = wimax("solve", "cell.csv", "--bandwidth", 1000, *flags)
    assert (status, "film" in output) == (0, True)
    episodes = ["evaluate", "greedy", "--env", "broadcast", "--frames", 2, "--cases", 2]
    assert wimax(*episodes, *flags)[0] == 0
    assert "--ladder-columns needs --ladders" in wimax(*episodes, *columns)[2]


@pytest.mark.filterwarnings("ignore::UnicodeWarning")
@pytest.mark.parametrize("name", [b"fi\xfflm", b"f\xe9lm", b"fi\x80m", "fi\ufffdm".encode()])
def test_a_stray_byte_makes_no_second_programme(tmp_path, name):
    (tmp_path / "a.csv").write_bytes(b"clip,rate,vmaf\n%s,400,40\nfilm,900,60\n" % name)
    with pytest.warns(UserWarning, match="is read as 'film'"):
        assert load_ladders(tmp_path / "a.csv") == (Ladder([400, 900], [40, 60], "film"),)


def test_names_in_other_alphabets_stay_apart(read):
    names = ["cam\u03b1", "cam\u03b2", "\u65b0\u95fb", "\u65b0"]
    ladders = read("name,rate,vmaf", " ".join(f"{name},400,40" for name in names))
    assert [ladder.name for ladder in ladders] == names


def test_a_mos_in_json_gets_a_warning(tmp_path):
    programmes = [{"rates_kbps": [400, 900], "qualities": [2.1, 4.2]}]
    document = {"format": "wimax-ladders", "version": 1, "programmes": programmes}
    (tmp_path / "a.json").write_text(json.dumps(document))
    with pytest.warns(UserWarning, match="best quality is 4.2"):
        load_ladders(tmp_path / "a.json")


@pytest.mark.parametrize(
    ("title", "best"), [("PSNR", 40), ("MOS", 4.5), ("score", 4), ("quality", 400), ("VMAF", 90)]
)
def test_a_run_of_an_earlier_release_keeps_its_qualities(tmp_path, title, best):
    path = tmp_path / "a.csv"
    path.write_text(f"programme,rate,{title}\na,400,2\na,900,{best}\n")
    stored = {"env": "broadcast", "ladders": str(path)}
    document = {"format": FORMAT, "version": VERSION, "settings": stored}
    (tmp_path / SETTINGS).write_text(json.dumps(document))
    settings = read_settings(tmp_path)
    assert bool(settings.ladder_columns) == (title != "VMAF")
    ladders = load_ladders(settings.env_arguments()["ladders"])
    assert ladders == (Ladder([400, 900], [2, best], "a"),)
    stored["ladder_columns"] = []  # as this release stores it
    (tmp_path / SETTINGS).write_text(json.dumps(document))
    assert read_settings(tmp_path).ladder_columns == ()
