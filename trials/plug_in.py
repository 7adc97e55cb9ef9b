"""Installs the manual's example of a stage as a package of its own."""

import re
from pathlib import Path

import numpy as np

MANUAL = (Path(__file__).parents[1] / "docs/extending.md").read_text()


def install(folder, name="range_finder", source=None, entry=None):
    """Write the package and its metadata as pip would. ``folder`` must then be put on the path."""
    source = source or re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1]
    group, line = re.search(r'entry-points\."(.*)"\]\n(.*)', MANUAL).groups()
    (folder / name).mkdir(parents=True)
    (folder / name / "__init__.py").touch()
    (folder / name / "stage.py").write_text(source)
    metadata = folder / f"{name}-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    line = entry or line.replace('"', "")
    (metadata / "entry_points.txt").write_text(f"[{group}]\n{line}\n")
    return folder / name


def readings():
    """The stamp and distance of each reading of someone who comes nearer at 2 m/s."""
    return [(10 + time, 12 - 2 * time) for time in np.arange(0, 2, 0.1).tolist()]
