"""Design metasurface panels for a blind corner."""

import argparse
from pathlib import Path

from nlos_perception.core.errors import error_context
from nlos_perception.io.files import write_text
from nlos_perception.io.overwriting import reserve_outputs
from nlos_perception.metasurface.commands._site_file import text_to_write
from nlos_perception.metasurface.design import design_site
from nlos_perception.metasurface.printing import check_printable, save_stl, save_thickness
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
        check_printable(design.site)
    panels = design.site.panels
    meshes = [out / f"panel_{index}.stl" for index in range(len(panels))]
    maps = [mesh.with_suffix(".npz") for mesh in meshes]
    report_file = out / "report.png"
    site_file = out / "site.yaml"
    reserve_outputs([*meshes, *maps, report_file, site_file])
    site_text = text_to_write(design.site, site_file)

    for panel, mesh_file, map_file in zip(panels, meshes, maps, strict=True):
        thickness_map = shape_panel(design.site, panel)
        save_stl(thickness_map, mesh_file)
        save_thickness(design.site, thickness_map, map_file)
    draw_report(design, report_file)
    if site_text:
        write_text(site_file, site_text)  # Last, so that a folder with a site file is complete.
    print(summarise(design))
