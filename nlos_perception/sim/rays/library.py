"""Loading Sionna RT, and finding the LLVM library with which it compiles its kernels."""

import os
import re
import sys
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from nlos_perception.core.errors import NlosError, optional_import

LLVM_VARIABLE = "DRJIT_LIBLLVM_PATH"
_OLDEST_LLVM = 16  # LLVM 15 aborts the process on Sionna's kernels. LLVM 19 is known to work.
_ADVICE = f"install LLVM 19 (apt install libllvm19), or set {LLVM_VARIABLE} to its libLLVM file"


class Libraries(NamedTuple):
    rt: Any  # sionna.rt
    mi: Any  # mitsuba, which holds the meshes and casts the rays
    dr: Any  # drjit, the arrays of both


@cache
def libraries() -> Libraries:
    """Sionna RT on one thread of the CPU, where a seed always gives the same drive."""
    if sys.platform == "linux":
        os.environ[LLVM_VARIABLE] = str(find_llvm(_library_folders()))
    with optional_import("sionna-rt"):
        dr = import_module("drjit")
        mi = import_module("mitsuba")
    dr.set_thread_count(1)
    try:
        mi.set_variant("llvm_ad_mono_polarized")
    except ImportError:
        raise NlosError(f"the ray tracer cannot load LLVM: {_ADVICE}") from None
    with optional_import("sionna-rt"):
        return Libraries(import_module("sionna.rt"), mi, dr)


def find_llvm(folders: Iterable[Path]) -> Path:
    """The libLLVM that the user names, or else the newest in these folders."""
    if named := os.environ.get(LLVM_VARIABLE):
        if not Path(named).is_file():
            raise NlosError(f"{LLVM_VARIABLE}: there is no file {named}")
        if 0 < _version(Path(named)) < _OLDEST_LLVM:
            raise NlosError(f"{named}: this LLVM is too old for the ray tracer; {_ADVICE}")
        return Path(named)
    found = [path for folder in folders for path in folder.glob("libLLVM*.so*") if path.is_file()]
    usable = [path for path in sorted(found) if _version(path) >= _OLDEST_LLVM]
    if not usable:
        raise NlosError(f"the ray tracer needs LLVM {_OLDEST_LLVM} or newer: {_ADVICE}")
    return max(usable, key=_version)


def _library_folders() -> list[Path]:
    system = Path("/usr/lib")
    ordinary = [Path(sys.base_prefix, "lib"), Path("/usr/lib64"), system]
    return [*ordinary, *system.glob("*-linux-gnu"), *system.glob("llvm*/lib")]


def _version(path: Path) -> int:
    """The major version in a name such as libLLVM-19.so or libLLVM.so.19.1, or else 0."""
    match = re.search(r"libLLVM(?:-|\.so\.)(\d\d)", path.resolve().name)
    return int(match[1]) if match else 0
