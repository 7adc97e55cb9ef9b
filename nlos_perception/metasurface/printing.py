"""The files from which panels are made: thickness maps, and STL meshes in millimetres."""

import struct
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Integer, Real
from nlos_perception.core.errors import optional_import
from nlos_perception.core.memory import check_memory
from nlos_perception.io.files import atomic_write
from nlos_perception.metasurface.design import BORDER
from nlos_perception.metasurface.site import Site
from nlos_perception.metasurface.surface import ThicknessMap, cell_centres

PANEL_VERSION = 1
_STL_HEADER = struct.Struct("<80xI")  # A comment, and the number of triangles.
_FACES_PER_BLOCK = 50_000  # trimesh needs 400 bytes for each, and a panel has millions.
_MESH_BYTES = 1000  # for each cell: four vertices and eight triangles, and their copies
_DRAFT = 1e-5  # m. The cells' sides lean this much, so that the top is one sheet and cannot leak.


def save_thickness(site: Site, thickness_map: ThicknessMap, path: Path) -> None:
    with atomic_write(path) as scratch:
        np.savez_compressed(
            scratch,
            version=PANEL_VERSION,
            y=thickness_map.y,
            z=thickness_map.z,
            thickness=thickness_map.thickness,
            cell_height=thickness_map.cell_height,
            permittivity=site.material.permittivity,
            frequency=site.frequency,
        )


def check_printable(site: Site) -> None:
    """Raise `InputError` if a panel's mesh would need too much memory."""
    grids = (cell_centres(site, panel) for panel in site.panels)
    cells = max(len(y) * len(z) for y, z in grids)
    check_memory(_MESH_BYTES * cells, f"the cell_size, which gives a panel {cells} cells,")


def save_stl(thickness_map: ThicknessMap, path: Path) -> None:
    with optional_import("trimesh"):
        import trimesh
    vertices, faces = mesh(thickness_map)
    with atomic_write(path) as scratch, scratch.open("wb") as file:
        file.write(_STL_HEADER.pack(len(faces)))
        for start in range(0, len(faces), _FACES_PER_BLOCK):
            triangles = 1e3 * vertices[faces[start : start + _FACES_PER_BLOCK]]
            block = trimesh.Trimesh(**trimesh.triangles.to_kwargs(triangles), process=False)
            file.write(trimesh.exchange.stl.export_stl(block)[_STL_HEADER.size :])


def mesh(thickness_map: ThicknessMap) -> tuple[Real, Integer]:
    """A watertight solid with its border, lying on its taped back as it is printed.

    Returns vertices (vertex, 3) in m, and triangles (face, 3) as indices into them.
    Its x is the site's y from the panel's centre, its y is the site's z, and its z is thickness.
    """
    cell_width, row_height = thickness_map.cell_size
    across = _edges(thickness_map.y - thickness_map.y.mean(), cell_width)
    up = _edges(thickness_map.z - thickness_map.z.mean(), row_height)
    border_thickness = max(BORDER, thickness_map.cell_height)
    framed = np.pad(thickness_map.thickness, 1, constant_values=border_thickness)
    heights = framed.repeat(2, axis=0).repeat(2, axis=1)  # One for each corner of each cell.
    x, y = np.meshgrid(across, up, indexing="ij")
    top = np.stack([x, y, heights], axis=-1).reshape(-1, 3)

    # The vertices are the top's, then one below each vertex of its rim, then the back's centre.
    grid = np.arange(len(top)).reshape(heights.shape)
    rim = np.concatenate([grid[:-1, 0], grid[-1, :-1], grid[:0:-1, -1], grid[0, :0:-1]])
    back_rim = len(top) + np.arange(len(rim))
    back_centre = np.full(len(rim), len(top) + len(rim))
    vertices = np.vstack([top, top[rim] * [1, 1, 0], np.zeros(3)])

    top_faces = _triangulate(grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:])
    side_faces = _triangulate(back_rim, np.roll(back_rim, -1), np.roll(rim, -1), rim)
    back_faces = np.stack([back_centre, np.roll(back_rim, -1), back_rim], axis=1)
    return vertices, np.vstack([top_faces, side_faces, back_faces])


def _edges(centres: Real, size: float) -> Real:
    """Both edges of the flat top of each cell, and of the border at each end."""
    boundaries = np.concatenate([centres - size / 2, centres[-1:] + size / 2])
    inner = (boundaries[:, None] + [-_DRAFT, _DRAFT]).ravel()
    return np.concatenate([boundaries[:1] - BORDER, inner, boundaries[-1:] + BORDER])


def _triangulate(*corners: Integer) -> Integer:
    """Two triangles for each quadrilateral whose corners run anticlockwise."""
    first, second, third, fourth = (corner.ravel() for corner in corners)
    return np.concatenate(
        [np.stack([first, second, third], 1), np.stack([first, third, fourth], 1)]
    )
