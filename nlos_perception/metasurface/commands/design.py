"""Design metasurface panels for a blind corner."""

import argparse
from pathlib import Path

from nlos_perception.core.errors import error_context
from nlos_perception.metasurface.design import design_site
from nlos_perception.metasurface.printing import save_stl, save_thickness
from nlos_perception.metasurface.report import draw_report, summarise
from nlos_perception.metasurface.spec import load_spec
from nlos_perception.metasurface.surface import shape_panel


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "spec",
        nargs="?",
        metavar="SPEC.yaml",
        help="The design spec. Without one, the reference site is designed.",
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="DIR",
        type=Path,
        help="The folder for the site file, the panels' files and the report.",
    )


def run(arguments: argparse.Namespace) -> None:
    spec = load_spec(arguments.spec)
    out = arguments.out
    with error_context(arguments.spec):
        design = design_site(spec)
    for index, panel in enumerate(design.site.panels):
        thickness_map = shape_panel(design.site, panel)
        save_stl(thickness_map, out / f"panel_{index}.stl")
        save_thickness(design.site, thickness_map, out / f"panel_{index}.npz")
    draw_report(design, out / "report.png")
    design.site.save(out / "site.yaml")  # Last, so that a folder with a site file is complete.
    print(summarise(design))
