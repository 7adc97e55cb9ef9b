"""Design the beam patterns of a holographic-surface radar."""

import argparse
import logging
from pathlib import Path

import numpy as np

from nlos_perception.io.overwriting import reserve_outputs
from nlos_perception.rhs.design import SPEC_VERSION, CodebookSpec, design_codebook
from nlos_perception.rhs.report import draw_codebook, summarise

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "spec",
        nargs="?",
        metavar="SPEC.yaml",
        help="A file that specifies the design. The default is 60 elements that scan 90 degrees.",
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="DIR",
        type=Path,
        help="The folder to write codebook.npz and codebook.png to.",
    )


def run(arguments: argparse.Namespace) -> None:
    spec = (
        CodebookSpec.load(arguments.spec, version=SPEC_VERSION)
        if arguments.spec
        else CodebookSpec()
    )
    weights_file = arguments.out / "codebook.npz"
    picture_file = arguments.out / "codebook.png"
    reserve_outputs([weights_file, picture_file])
    codebook = design_codebook(spec)
    codebook.save(weights_file)
    draw_codebook(codebook, picture_file)
    print(summarise(codebook))
    _, sidelobes = codebook.gains_and_sidelobes()
    if np.median(sidelobes) > -10:
        log.warning("the beams have mirror lobes: use a guide_index below 1.146, or opposite_feeds")
