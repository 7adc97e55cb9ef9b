"""Design the beam patterns of a holographic-surface radar."""

import argparse
import logging
from pathlib import Path

import numpy as np

from nlos_perception.rhs.design import SPEC_VERSION, CodebookSpec, design_codebook
from nlos_perception.rhs.report import draw_codebook, summarise

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "spec", nargs="?", metavar="SPEC.yaml", help="without it, 60 elements scanning 90 degrees"
    )
    parser.add_argument(
        "--out", required=True, metavar="DIR", type=Path, help="for codebook.npz and codebook.png"
    )


def run(arguments: argparse.Namespace) -> None:
    spec = (
        CodebookSpec.load(arguments.spec, version=SPEC_VERSION)
        if arguments.spec
        else CodebookSpec()
    )
    codebook = design_codebook(spec)
    codebook.save(arguments.out / "codebook.npz")
    draw_codebook(codebook, arguments.out / "codebook.png")
    print(summarise(codebook))
    if np.median(codebook.quality()[1]) > -10:
        log.warning("the beams have mirror lobes: use a guide_index below 1.146, or opposite_feeds")
