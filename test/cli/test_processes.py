"""The command as a real process: its version, its workers, and its end on a signal."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from xml.etree import ElementTree

import pytest

from nlos_perception.runtime.background import has_spare_core
from nlos_perception.runtime.workers import in_processes
from trials.fake_devices import wait_for

ROOT = Path(__file__).resolve().parents[2]
SHORT_BAG = ROOT / "test/release/release_1/street"
VERSION = ElementTree.parse(ROOT / "package.xml").findtext("version")


@pytest.fixture(scope="module")
def entry_point(tmp_path_factory):
    """The script that pip writes for the entry point in pyproject.toml."""
    from pip._vendor.distlib.scripts import ScriptMaker

    (target,) = re.findall(r'^nlos = "(.*)"', (ROOT / "pyproject.toml").read_text(), re.MULTILINE)
    maker = ScriptMaker(None, str(tmp_path_factory.mktemp("bin")))
    maker.variants = {""}
    (script,) = maker.make(f"nlos = {target}")
    return script


def test_the_version_is_that_of_package_xml(entry_point):
    assert subprocess.check_output([entry_point, "--version"], text=True) == f"nlos {VERSION}\n"


@pytest.mark.parametrize(
    "record",
    ["nlos_perception-7.8.9.dist-info/METADATA", "nlos_perception-7.8.9.egg-info/PKG-INFO"],
)
def test_an_installed_copy_gives_its_installers_version(tmp_path, record):
    (tmp_path / record).parent.mkdir()
    (tmp_path / record).write_text("Name: nlos_perception\nVersion: 7.8.9\n")
    (tmp_path / "nlos_perception/cli").mkdir(parents=True)
    module = shutil.copy(ROOT / "nlos_perception/cli/version.py", tmp_path / "nlos_perception/cli")
    program = "import runpy, sys; print(runpy.run_path(sys.argv[1])['package_version']())"
    assert subprocess.check_output([sys.executable, "-c", program, module], text=True) == "7.8.9\n"


def test_pips_script_replays_several_bags(entry_point, tmp_path):
    command = [entry_point, "replay", SHORT_BAG, SHORT_BAG, "--out", tmp_path]
    assert subprocess.check_output(command, text=True).count("GOSPA") == 3  # Each, and both.


def test_a_worker_that_dies_takes_no_other_with_it():
    programs = ["2 + 2", "__import__('os')._exit(1)", "3 + 3"]
    assert list(in_processes(eval, programs, 2)) == [4, None, 6]


def running_in_session(leader):
    """The ids of the live processes in the session that ``leader`` began."""
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, _, session, *_ = path.read_text().rpartition(")")[2].split()
            if int(session) == leader and state != "Z":
                found.append(int(path.parent.name))
    return found


@contextmanager
def endless_replay(bags, folder):
    """A replay that has opened all its outputs, and loops until it is ended."""
    program = folder / "endless.py"
    program.write_text(
        "import sys\n"
        "from functools import partial\n"
        "from nlos_perception.cli import main\n"
        "from nlos_perception.replay.commands import replay\n"
        "replay.replay_nodes = partial(replay.replay_nodes, loop=True)\n"
        "if __name__ == '__main__':\n"
        "    sys.exit(main())\n"
    )
    out = folder / "out"
    command = [sys.executable, program, "replay", *bags, "--out", out, "--csv", out / "tracks.csv"]
    process = subprocess.Popen([*command, "--jobs", "2"], start_new_session=True)
    try:
        wait_for(lambda: len(list(out.glob(".tracks*"))) == len(bags), timeout=120)
        wait_for(lambda: len(running_in_session(process.pid)) > 1, timeout=120)
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.mark.skipif(not has_spare_core(), reason="it needs Linux and two cores")
@pytest.mark.parametrize(
    ("bag_count", "send", "number", "status"),
    [
        (1, os.kill, signal.SIGTERM, 143),
        (2, os.kill, signal.SIGTERM, 143),
        (2, os.killpg, signal.SIGTERM, 143),
        (2, os.kill, signal.SIGKILL, -9),
    ],
)
def test_a_signal_leaves_no_worker_and_no_file(
    corner_bag, tmp_path, capfd, bag_count, send, number, status
):
    with endless_replay([corner_bag] * bag_count, tmp_path) as process:
        send(process.pid, number)
        assert process.wait(timeout=120) == status
        wait_for(lambda: not running_in_session(process.pid), timeout=120)
    assert [path for path in (tmp_path / "out").rglob("*") if path.is_file()] == []
    assert list(tmp_path.rglob("*.partial")) == []
    assert "Traceback" not in capfd.readouterr().err


def test_a_signal_that_lands_in_a_finaliser_still_ends_the_program_quietly():
    program = (
        "import signal, sys, time\n"
        "from nlos_perception.runtime.termination import Terminated, ending_cleanly\n"
        "class Unlucky:\n"
        "    def __del__(self):\n"
        "        signal.raise_signal(signal.SIGTERM)\n"
        "try:\n"
        "    with ending_cleanly():\n"
        "        Unlucky()\n"
        "        time.sleep(30)\n"
        "except Terminated as ending:\n"
        "    sys.exit(ending.exit_status)\n"
    )
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, check=False)
    assert (ended.returncode, ended.stderr) == (143, b"")
