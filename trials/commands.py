"""The ``nlos`` command, run in this process."""

import io
from contextlib import redirect_stderr, redirect_stdout

from nlos_perception.cli import main


def run_command(*words):
    """The exit status, the standard output and the standard error."""
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        status = main([str(word) for word in words])
    return status, output.getvalue(), errors.getvalue()
