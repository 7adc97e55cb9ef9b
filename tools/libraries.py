"""Runs tests that need no ROS under the library versions of a ROS 2 distribution's Ubuntu.

``./run libraries NAME [PYTEST ARGUMENTS]`` calls this. Without arguments it runs the short set.
"""

import fcntl
import os
import subprocess
import sys

from environment import ROOT, fail, fingerprint, say

LISTS = ROOT / "tools" / "libraries"
# The Pythons for which PyPI has wheels of those versions.
PYTHONS = {"jazzy": ("3.10", "3.11"), "humble": ("3.10",)}
UNAVAILABLE = 77  # The exit status with another Python. It is none of pytest's.


def main(name="", *arguments):
    if name not in PYTHONS:
        fail(f"choose the libraries of {' or '.join(PYTHONS)}")
    if "{}.{}".format(*sys.version_info) not in PYTHONS[name]:
        versions = " or ".join(PYTHONS[name])
        say(f"{name.title()}'s library versions have wheels only for Python {versions}; set PYTHON")
        return UNAVAILABLE
    # The paths of a sourced ROS 2, or of ./run's own, would bring other versions with them.
    for variable in ("PYTHONPATH", "AMENT_PREFIX_PATH", "LD_LIBRARY_PATH"):
        os.environ.pop(variable, None)
    python = install(name)
    os.environ["PYTHONPATH"] = str(ROOT)
    lines = (LISTS / "tests.txt").read_text().splitlines()
    short_set = [line for line in lines if line and not line.startswith("#")]
    return subprocess.call([python, "-m", "pytest", *(arguments or short_set)], cwd=ROOT)


def install(name):
    """The Python of an environment with those versions. It is made again when they change."""
    home = ROOT / ".env" / f"{name}-libraries"
    home.mkdir(parents=True, exist_ok=True)
    requirements = LISTS / f"{name}.txt"
    state = fingerprint([requirements, LISTS / "from_pip.txt"], f"{ROOT} {sys.version}")
    python = home / "venv" / "bin" / "python"
    stamp = home / "python.done"
    with (home / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if stamp.exists() and stamp.read_text() == state:
            return python
        say(f"installing {name.title()}'s library versions (once)")
        stamp.write_text("")
        create = [sys.executable, "-m", "venv", "--clear", home / "venv"]
        pip = [python, "-m", "pip", "install", "-qq", "--no-compile", "--prefer-binary"]
        if subprocess.call(create) or subprocess.call([*pip, "-r", requirements]):
            fail(f"the libraries in {requirements} could not be installed")
        stamp.write_text(state)
    return python


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
