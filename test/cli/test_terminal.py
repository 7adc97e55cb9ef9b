"""Text from other people's messages never steers the terminal."""

import argparse
import logging
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from nlos_perception.cli import guarded
from nlos_perception.core.errors import InputError, printable
from nlos_perception.io.bags import Bag, writing_bag
from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.standard import TRANSFORMS_CODEC

SHORT_BAG = Path(__file__).parents[1] / "release/release_1/street"
NAME = "a\x1b[2J\r\x9b\u202eb"
SHOWN = r"a\x1b[2J\r\x9b\u202eb"


def test_control_characters_are_spelt_out():
    assert printable(NAME + "\n") == SHOWN + r"\n"


def test_letters_of_any_script_stay():
    assert printable("Stra\xdfe \u96f7\u8fbe") == "Stra\xdfe \u96f7\u8fbe"


def test_any_commands_report_warning_and_error_are_escaped(capsys):
    def run(_arguments):
        print(f"first\n{NAME}")
        logging.getLogger("nlos_perception.some").warning("%s", NAME)
        raise InputError(NAME)

    guarded(run, argparse.Namespace())
    output, errors = capsys.readouterr()
    assert output == f"first\n{SHOWN}\n"
    assert errors == f"nlos: warning: {SHOWN}\nnlos: {SHOWN}\n"


@pytest.mark.parametrize("copies", [1, 2])
def test_a_replay_names_a_frame_without_obeying_it(tmp_path, copies):
    """A real process, so that other libraries' warnings and the workers' output are seen too."""
    codecs = {
        "/street/points": CLOUD_CODEC,
        "/tf": TRANSFORMS_CODEC,
        "/tf_static": TRANSFORMS_CODEC,
    }
    with writing_bag(tmp_path / "bag") as bag:
        for topic, time, record in Bag(SHORT_BAG).records(codecs):
            bag.write(topic, codecs[topic], time, record)
            if topic == "/street/points":
                bag.write("rear", CLOUD_CODEC, time, replace(record, frame=NAME))
    command = [sys.executable, "-m", "nlos_perception.cli", "replay", "--out", tmp_path / "out"]
    result = subprocess.run([*command, *[tmp_path / "bag"] * copies], capture_output=True)
    text = (result.stdout + result.stderr).decode()
    assert SHOWN in text
    assert not set(text) & set("\x1b\r\x9b\u202e")
