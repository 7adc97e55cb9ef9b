"""Correlative scan matching: every shift and turn of a map is scored against the radar's points."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nlos_perception.core.arrays import Complex, Integer, Real
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.scene.priors.map_pose import MapPose
from nlos_perception.scene.priors.walls import Walls

STEP = 0.5  # m between the shifts that are tried, and between the cells of the likelihood field
_TURN = np.radians(0.8)  # between the turns, which moves a point at 35 m by one step
_SIGMAS = 3.0  # of the prior, that are searched
_MAX_STEPS, _MAX_TURNS = 30, 12  # to each side
_SPREAD = 0.45  # m: the standard deviation of a wall's points about it, with the grid's rounding
# The log-likelihood ratio of a point on a wall. Neighbouring points share their wall's error, and
# ghosts and parked cars come in rows too, so it is small. It was fitted to ray-traced drives.
_EVIDENCE = 0.6
_FULL = 63  # The field's value on a wall. The sum for a thousand points fits into 16 bits.


@dataclass(frozen=True, eq=False)
class Hypotheses:
    steps: Real  # (hypothesis, 3) from the prior, the most probable first
    probabilities: Real


def search(points: Complex, walls: Walls, prior: MapPose) -> Hypotheses:
    """The posterior over a grid of poses. Points and walls are in the odometry's frame."""
    stds = np.sqrt(np.diag(prior.covariance))
    half = min(int(np.ceil(_SIGMAS * stds[:2].max() / STEP)), _MAX_STEPS)
    half_turns = min(int(np.ceil(_SIGMAS * stds[2] / _TURN)), _MAX_TURNS)
    shifts = STEP * np.arange(
        half, -half - 1, -1
    )  # A map that is shifted east is read to the west.
    turns = _TURN * np.arange(-half_turns, half_turns + 1)

    rays = points - prior.pivot
    radius = int(np.abs(rays).max() / STEP) + half + 2  # cells
    field = _likelihood_field(walls.moved(Pose2D(1, -prior.pivot)), radius)
    windows = sliding_window_view(field, (len(shifts), len(shifts)))
    turned = np.exp(-1j * turns)[:, None] * rays / STEP
    columns = np.rint(turned.real).astype(int) + radius - half
    rows = np.rint(turned.imag).astype(int) + radius - half
    scores = windows[columns, rows].sum(axis=1, dtype=np.uint16) * (_EVIDENCE / _FULL)

    yaw, x, y = np.meshgrid(turns, shifts, shifts, indexing="ij")
    steps = np.column_stack([x.ravel(), y.ravel(), yaw.ravel()])
    penalties = ((steps @ np.linalg.inv(prior.covariance)) * steps) @ np.ones(3) / 2
    log_posterior = scores.ravel() - penalties
    probabilities = np.exp(log_posterior - log_posterior.max())
    likely = np.flatnonzero(probabilities > 1e-4)
    likely = likely[np.argsort(-probabilities[likely], kind="stable")]
    return Hypotheses(steps[likely], probabilities[likely] / probabilities[likely].sum())


def _likelihood_field(walls: Walls, radius: int) -> Integer:
    """A grid (x, y) of nearness to a wall, with the origin in its middle."""
    owners, fractions = walls.divided(STEP / 1.5)
    places = walls.at(owners, fractions) / STEP
    normals = 1j * walls.tangents[owners]
    inside = np.maximum(np.abs(places.real), np.abs(places.imag)) < radius - 3
    places, normals = places[inside], normals[inside]
    beside = places[:, None] + normals[:, None] * np.arange(-2, 3)
    cells = np.rint(beside.real) + 1j * np.rint(beside.imag)
    offsets = STEP * ((cells - places[:, None]) * np.conj(normals[:, None])).real
    values = (_FULL * np.exp(-0.5 * (offsets / _SPREAD) ** 2)).astype(np.uint8).ravel()
    order = np.argsort(values, kind="stable")  # Where walls meet, the highest is written last.
    cells = cells.ravel()[order] + radius * (1 + 1j)
    field = np.zeros((2 * radius + 1, 2 * radius + 1), np.uint8)
    field[cells.real.astype(int), cells.imag.astype(int)] = values[order]
    return field
