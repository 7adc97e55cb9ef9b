"""Runs Rerun's viewer on a recording, for this machine only and without its analytics."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import rerun as rr

from nlos_perception.core.errors import NlosError
from nlos_perception.view.viewer.layout import TIMELINE

_PROGRAM = (sys.executable, "-m", "rerun_cli")
_LOOPBACK = "127.0.0.1"
_PATIENCE = 120.0  # s for the viewer to start and load a recording
_POLL = 0.2  # s
_SETTLING = 1.0  # s for which the picture must stay the same
_SCREENSHOT_SIZE = "1500x900"


def show(recording: Path, at: float) -> None:
    """Open a window, paused at the time ``at`` (s), and wait until the user closes it."""
    with _viewer(recording, at) as (process, _):
        process.wait()


def screenshot(recording: Path, at: float) -> bytes:
    """A PNG of the viewer at the time ``at`` (s). It needs no display."""
    with _viewer(recording, at, "--headless", "--window-size", _SCREENSHOT_SIZE) as (_, viewer):
        # It fetches a moment's data only when it shows it, and animates a mark until it has it all.
        deadline = time.monotonic() + _PATIENCE
        previous = b""
        while (picture := viewer.take_screenshot()) != previous:
            if time.monotonic() > deadline:
                raise NlosError(f"Rerun's viewer did not finish its picture in {_PATIENCE:g} s")
            previous = picture
            time.sleep(_SETTLING)
        return picture


@contextmanager
def _viewer(
    recording: Path, at: float, *options: str
) -> Iterator[tuple["subprocess.Popen[bytes]", rr.Viewer]]:
    with TemporaryDirectory() as name, Path(name, "log").open("wb") as log:
        environment = without_analytics(Path(name))
        port = _free_port()
        command = [*_PROGRAM, str(recording.absolute()), "--bind", _LOOPBACK, "--port", str(port)]
        command += ["--hide-welcome-screen", *options]
        # The program starts the viewer as its child, so they get a process group of their own.
        process = subprocess.Popen(
            command, env=environment, stdout=log, stderr=log, start_new_session=True
        )
        try:
            viewer = _await_loading(process, port, Path(log.name))
            viewer.set_time(TIMELINE, duration=at, play_state="paused")
            yield process, viewer
        except (ConnectionError, RuntimeError) as error:
            raise NlosError(f"Rerun's viewer did not answer: {error}") from None
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def without_analytics(folder: Path) -> dict[str, str]:
    """An environment whose Rerun keeps its settings in ``folder``, so the user's stay as they are."""
    environment = os.environ | {"XDG_CONFIG_HOME": str(folder)}
    command = [*_PROGRAM, "analytics", "disable"]
    if subprocess.run(command, env=environment, capture_output=True).returncode:
        raise NlosError("Rerun's analytics could not be disabled, so its viewer is not started")
    return environment


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind((_LOOPBACK, 0))
        return int(probe.getsockname()[1])


def _await_loading(process: "subprocess.Popen[bytes]", port: int, log: Path) -> rr.Viewer:
    deadline = time.monotonic() + _PATIENCE
    while process.poll() is None:
        with suppress(ConnectionError, RuntimeError):  # It is not listening yet.
            viewer = rr.Viewer.connect(f"rerun+http://{_LOOPBACK}:{port}/relay")
            state = viewer.get_state()
            if state.recordings and state.views and not state.loading:
                return viewer
        if time.monotonic() > deadline:
            raise NlosError(f"Rerun's viewer did not load the recording in {_PATIENCE:g} s")
        time.sleep(_POLL)
    lines = log.read_text(errors="replace").strip().splitlines() or ["it gave no reason"]
    cause = next((line for line in lines if "error" in line.lower()), lines[-1])
    raise NlosError(f"Rerun's viewer ended before it showed the recording: {cause}")
