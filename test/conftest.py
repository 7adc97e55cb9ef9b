import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

from nlos_perception.nodes.distribution import dds_profile, local_discovery

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.update(local_discovery() | dds_profile())
os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=150, database=None)
settings.register_profile("fuzz", deadline=None, max_examples=3000, database=None)
settings.load_profile(os.environ.get("NLOS_FUZZ", "quick"))


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Nothing is left in the user's cache or ROS logs."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))
    os.environ["ROS_LOG_DIR"] = str(tmp_path_factory.mktemp("ros_log"))
    # Where bytecode may not be written, each node process would compile scipy anew.
    if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
        os.environ["PYTHONPYCACHEPREFIX"] = str(tmp_path_factory.mktemp("bytecode"))


@pytest.fixture(scope="session")
def data():
    """Other people's recordings."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("NLOS_TEST_DATA", default))
    if not folder.is_dir():
        reason = f"the real recordings are not in {folder}; set NLOS_TEST_DATA"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder


@pytest.fixture
def nlos(capsys):
    """Runs the command, and returns its exit status, output and errors."""
    from nlos_perception.cli import main

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def site_packages(tmp_path, monkeypatch):
    """A folder for packages of the test's own. This process and its children find them there."""
    folder = tmp_path / "site-packages"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    yield folder
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(folder)):
            del sys.modules[name]


@pytest.fixture
def probe():
    from trials.probe import probing

    with probing() as probe:
        yield probe


def pytest_ignore_collect(collection_path):
    """Without ROS, as after a pip install, the rest of the tests still run."""
    return (collection_path.name == "nodes" and not find_spec("rclpy")) or None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tests of live nodes and devices take turns, so that they never starve each other."""
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            if item.path.parent.name in ("nodes", "launch") or item.path.name == "test_live.py":
                item.add_marker(pytest.mark.xdist_group("live"))


@pytest.fixture(scope="session")
def corner_bag(tmp_path_factory):
    from nlos_perception.cli import main

    path = tmp_path_factory.mktemp("bags") / "corner"
    assert main(["simulate", "corner_cyclist", "--bag", str(path)]) == 0
    return path
