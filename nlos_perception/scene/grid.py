"""A square grid on the ground that follows the vehicle. Its layers are arrays (y, x)."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from nlos_perception.core.arrays import Complex, Integer, Mask, Real

RESOLUTION = 0.5  # m. A pedestrian fills about one cell.

Layer = TypeVar("Layer", bound=NDArray[Any])


class Grid:
    """Its cells are fixed to the ground, so it moves by whole cells."""

    def __init__(self, reach: float) -> None:
        self.size = 2 * round(reach / RESOLUTION)
        self._first = np.zeros(2, np.int64)  # The row and column, on the ground, of its first cell.
        self._centres = ((np.arange(self.size) + 0.5) * RESOLUTION).astype(np.float32)

    @property
    def corner(self) -> complex:
        """The corner (m) with the least x and y."""
        row, column = self._first.tolist()
        return complex(column, row) * RESOLUTION

    def layer(self, value: float) -> Real:
        return np.full((self.size, self.size), value, np.float32)

    def centre_on(self, place: complex) -> Integer:
        """It returns the rows and columns by which it has moved, for `shifted`."""
        middle = np.floor(np.array([place.imag, place.real]) / RESOLUTION).astype(np.int64)
        previous, self._first = self._first, middle - self.size // 2
        return np.asarray(self._first - previous)

    def cells_of(self, places: Complex, *, from_corner: bool = False) -> tuple[Integer, Mask]:
        """Each place's index in a flattened layer, and whether it lies inside. If not, the index is 0.

        Places that are measured ``from_corner`` are small enough for single precision.
        """
        cells = (places if from_corner else places - self.corner) / RESOLUTION
        x, y = cells.real, cells.imag
        inside = (x >= 0) & (x < self.size) & (y >= 0) & (y < self.size)
        return (y * inside).astype(np.int32) * self.size + (x * inside).astype(np.int32), inside

    def marked(self, places: Complex) -> Mask:
        """The layer that is true in the cell of each place."""
        cells, inside = self.cells_of(places)
        layer = np.zeros(self.size**2, bool)
        layer[cells[inside]] = True
        return layer.reshape(self.size, self.size)

    def inside(self, outline: Complex) -> Mask:
        """The layer that is true where a cell's centre lies in a polygon (m), by the even-odd rule."""
        starts = outline - self.corner
        ends = np.roll(starts, 1)
        rows, edges = np.nonzero(
            (starts.imag <= self._centres[:, None]) != (ends.imag <= self._centres[:, None])
        )
        chords = (ends - starts)[edges]
        x = (
            starts.real[edges]
            + (self._centres[rows] - starts.imag[edges]) * chords.real / chords.imag
        )
        crossings = np.zeros((self.size, self.size + 1), np.uint8)
        np.add.at(crossings, (rows, np.searchsorted(self._centres, x)), 1)
        return np.asarray(crossings[:, :-1].cumsum(axis=1, dtype=np.uint8) % 2 == 1)

    def offsets_from(self, place: complex) -> tuple[Real, Real]:
        """From a place to the cells' centres (m): x as (1, x), and y as (y, 1)."""
        local = place - self.corner
        x = self._centres - np.float32(local.real)
        y = self._centres - np.float32(local.imag)
        return x[None], y[:, None]


def shifted(layer: Layer, move: Integer, fill: float) -> Layer:
    """The layer after its grid has moved. The cells that are new get ``fill``."""
    if not move.any():
        return layer
    result = layer.copy()
    result[:] = fill
    size = len(layer)
    steps = np.clip(move, -size, size).tolist()
    source = tuple(slice(max(step, 0), size + min(step, 0)) for step in steps)
    target = tuple(slice(max(-step, 0), size - max(step, 0)) for step in steps)
    result[target] = layer[source]
    return result


def dilated(layer: Layer, *, diagonal: bool = True) -> Layer:
    """Each cell's maximum with its eight neighbours, or with four. It is several times scipy's speed."""
    along_y = layer.copy()
    np.maximum(along_y[1:], layer[:-1], out=along_y[1:])
    np.maximum(along_y[:-1], layer[1:], out=along_y[:-1])
    source = along_y.copy() if diagonal else layer
    np.maximum(along_y[:, 1:], source[:, :-1], out=along_y[:, 1:])
    np.maximum(along_y[:, :-1], source[:, 1:], out=along_y[:, :-1])
    return along_y


def summed(layer: NDArray[Any], radius: int = 1) -> NDArray[Any]:
    """Each cell's sum with the others within ``radius`` cells along both axes."""
    for axis in (0, 1):
        source = np.swapaxes(layer, 0, axis)
        total = source.copy(order="K")
        for step in range(1, radius + 1):
            total[step:] += source[:-step]
            total[:-step] += source[step:]
        layer = np.swapaxes(total, 0, axis)
    return layer
