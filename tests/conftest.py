import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import wimax_env

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault(
    "LOKY_MAX_CPU_COUNT", "1"
)  # a worker would not see the shortened tuning below

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Run the environments' tests last, so that two workers do not compile the same code at once.

    The second worker starts in the middle of the list, which then holds the tests of file readers.
    A test whose subprocess plays every form also waits, until it can load them from the cache.
    """
    items.sort(key=lambda item: "wimax_env/envs/" in item.nodeid or "compiler" in item.name)


def pytest_collection_finish():
    gc.freeze()  # so that the collector does not keep walking through torch's modules


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session", autouse=True)
def _quick_tuning_and_timing():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("baselines.policies.stream._VIEWER_FRAMES", 15_000)
        patch.setattr("baselines.policies.link_adaptation._VIEWER_FRAMES", 2_000)
        patch.setattr("baselines.policies.tuning._MAX_EPISODES", 4)
        patch.setattr("baselines.evaluation.rollout._TIMED_FRAMES", 3)
        yield


@pytest.fixture
def blank_pictures(monkeypatch):
    """Saves every picture as an empty file, which is quicker. For tests that check no picture."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture
def untimed(monkeypatch):
    """Gives every policy a `decision_ms` of 1, which is quicker. For tests that check no time."""
    monkeypatch.setattr("baselines.evaluation.runner._time", lambda *_: 1.0)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture(scope="session")
def figure2_csv(root):
    return root / "docs" / "examples" / "figure2.csv"


@pytest.fixture(scope="session")
def figure2():
    return wimax_env.Cell(
        relay_cq=[6, 4],
        bandwidth_khz=80,
        subscribers=[(0, 2, 64), (0, 4, 128), (1, 6, 192), (1, 4, 64), (1, 4, 128), (2, 6, 64)],
    )


@pytest.fixture(
    params=[f"Wimax{kind}-v0" for kind in ("Multicast", "Stream", "Broadcast", "Reuse")]
)
def small(request):
    """Arguments of `gym.make` for a quick episode of each kind."""
    frames = {"frames": 3} if request.param in ("WimaxStream-v0", "WimaxBroadcast-v0") else {}
    return {"id": request.param, "subscribers": (4, 12), "bandwidth_khz": (200, 1500), **frames}


@pytest.fixture
def wimax(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, and returns its status, stdout and stderr."""
    from agents.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "160")

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
