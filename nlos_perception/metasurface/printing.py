"""The files from which panels are made."""

from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Integer, Real
from nlos_perception.core.errors import optional_import
from nlos_perception.io.files import atomic_write
from nlos_perception.metasurface.design import BORDER
from nlos_perception.metasurface.site import Site
from nlos_perception.metasurface.surface import Surface

PANEL_VERSION = 1
_DRAFT = 1e-5  # m. Walls lean this much, so that the top is one sheet and cannot leak.


def save_thickness(site: Site, surface: Surface, path: Path) -> None:
    with atomic_write(path) as scratch:
        np.savez_compressed(
            scratch,
            version=PANEL_VERSION,
            y=surface.y,
            z=surface.z,
            thickness=surface.thickness,
            cell_height=surface.cell_height,
            permittivity=site.material.permittivity,
            frequency=site.frequency,
        )


def save_stl(surface: Surface, path: Path) -> None:
    with optional_import("trimesh"):
        import trimesh
    vertices, faces = mesh(surface)
    with atomic_write(path) as scratch:
        trimesh.Trimesh(1e3 * vertices, faces, process=False).export(scratch, "stl")


def mesh(surface: Surface) -> tuple[Real, Integer]:
    """A watertight solid with its border, lying on its taped back as it is printed.

    Its x is the site's y from the panel's centre, its y is the site's z, and its z is thickness.
    """
    across, up = (
        _edges(centres - centres.mean(), size)
        for centres, size in zip((surface.y, surface.z), surface.cell_size, strict=True)
    )
    framed = np.pad(surface.thickness, 1, constant_values=max(BORDER, surface.cell_height))
    heights = framed.repeat(2, axis=0).repeat(2, axis=1)
    top = np.stack([*np.meshgrid(across, up, indexing="ij"), heights], axis=-1).reshape(-1, 3)
    grid = np.arange(len(top)).reshape(heights.shape)

    rim = np.concatenate([grid[:-1, 0], grid[-1, :-1], grid[:0:-1, -1], grid[0, :0:-1]])
    foot = len(top) + np.arange(len(rim))
    middle = np.full(len(rim), len(top) + len(rim))
    faces = [
        _quads(grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]),
        _quads(foot, np.roll(foot, -1), np.roll(rim, -1), rim),
        np.stack([middle, np.roll(foot, -1), foot], axis=1),
    ]
    return np.vstack([top, top[rim] * [1, 1, 0], np.zeros(3)]), np.vstack(faces)


def _edges(centres: Real, size: float) -> Real:
    """Both edges of the flat top of each cell, and of the border at each end."""
    borders = np.concatenate([centres - size / 2, centres[-1:] + size / 2])
    inner = (borders[:, None] + [-_DRAFT, _DRAFT]).ravel()
    return np.concatenate([borders[:1] - BORDER, inner, borders[-1:] + BORDER])


def _quads(*corners: Integer) -> Integer:
    """Two triangles for each quadrilateral whose corners run anticlockwise."""
    first, second, third, fourth = (corner.ravel() for corner in corners)
    return np.concatenate(
        [np.stack([first, second, third], 1), np.stack([first, third, fourth], 1)]
    )
