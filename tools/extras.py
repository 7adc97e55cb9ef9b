"""Adds the optional libraries to the environment of ``./run``, beside the numpy and scipy that it has.

``./run test`` calls this with that environment's Python. The demo needs none of them.
"""

import fcntl
import subprocess
import sys
from importlib.metadata import distributions
from pathlib import Path

from environment import ROOT, fingerprint, say

REQUIREMENTS = ROOT / "tools" / "extras.txt"
UNAVAILABLE = 77  # The exit status if they cannot be had for this Python or beside this numpy.


def main():
    home = Path(sys.prefix)  # The stamp goes whenever the environment is made again.
    stamp, state = home / "extras.done", fingerprint([REQUIREMENTS], "")
    with (home / "extras.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if stamp.exists() and stamp.read_text() == state:
            return 0
        say("installing the optional libraries (once)")
        versions = {each.name.lower(): each.version for each in reversed(list(distributions()))}
        kept = [f"{name}=={versions[name]}" for name in ("numpy", "scipy", "matplotlib")]
        pip = [sys.executable, "-m", "pip", "install", "-qq", "--no-compile", "--prefer-binary"]
        if subprocess.call([*pip, "-r", REQUIREMENTS, *kept]):
            say("the optional libraries could not be installed, so their tests will be skipped")
            return UNAVAILABLE
        stamp.write_text(state)
    return 0


if __name__ == "__main__":
    sys.exit(main())
