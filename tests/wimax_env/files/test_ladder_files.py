"""Tables of ladders: the scale of their qualities, and their columns."""

import pytest

from wimax_env import InputError, Ladder, load_ladders


@pytest.fixture
def read(tmp_path):
    def written(titles, rows, **columns):
        (tmp_path / "match.csv").write_text("\n".join([titles, *rows.split()]))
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
        ("rate,quality", "400,1.8 1200,4.6", {}, "at most 4.6.*quality=2:MOS"),
        ("rate,MOS", "400,20 1200,60", {}, "value 20, outside 1 to 5"),
        ("rate,PSNR", "400,31 1200,36", {"quality": "2:45..30"}, "two rising numbers"),
        ("clip,enc_kbps,vmaf_mean", "a,400,48", {}, "'enc_kbps'.*--ladder-columns ROLE=TITLE"),
        ("clip,rate,vmaf", "a,400,40 a,900,70 b,500,50", {}, "programme=TITLE"),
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
