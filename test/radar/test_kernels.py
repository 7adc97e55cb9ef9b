"""The Numba kernels on a read-only system, such as a container or a vehicle's image."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from nlos_perception.radar import dsp

SCRIPT = """
import kernels, numpy
parts = numpy.zeros(4, numpy.float32)
kernels.decode_two_lane(numpy.array([1, 2, 3, 4], numpy.int16), parts, False)
print(parts.tolist())
"""


def test_they_compile_where_no_cache_can_be_written(tmp_path):
    pytest.importorskip("numba")
    shutil.copy(Path(dsp.__file__).with_name("kernels.py"), tmp_path)
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # A file in a folder's place stops even root, which ignores permissions.
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path,
        env=os.environ | folders,
        capture_output=True,
        text=True,
    )
    assert result.stdout == "[1.0, 3.0, 2.0, 4.0]\n", result.stderr
