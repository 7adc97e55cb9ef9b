"""How one radar frame sees one site: the geometry, its uncertainty, and positions from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nlos_perception.core.arrays import (
    Complex,
    Integer,
    Real,
    direction,
    length,
    phasor,
    power,
    unit,
    wrap,
)
from nlos_perception.core.pose import Pose
from nlos_perception.metasurface.response import MARGIN, Response
from nlos_perception.metasurface.site import Site
from nlos_perception.radar.dsp.snapshots import Snapshots

DISTANCE, INCIDENCE, BEARING = range(3)
_STATIC_SNR = 1000.0  # A weaker echo of a panel is too easily some other object's.
_ECHO_DELAY = 0.01  # m


@dataclass(frozen=True, eq=False)
class View:
    """The site relative to the radar, in a level frame at the radar."""

    site: Site
    state: Real  # The site's distance (m), the radar's angle in its frame, and its bearing (rad).
    covariance: Real  # (3, 3) of the state
    height: float  # m, of the site over the radar
    tilt: Pose  # The radar's frame in the level one: its roll and pitch.

    @classmethod
    def from_pose(cls, site: Site, radar_pose: Pose) -> "View":
        """``radar_pose`` is in the site's frame, as surveyed."""
        x, y, z = radar_pose.translation
        distance, incidence = np.hypot(x, y), np.arctan2(y, x)
        state = np.array([distance, incidence, wrap(incidence + np.pi - radar_pose.yaw)])
        shift, yaw = site.placement.position_tolerance, np.radians(site.placement.yaw_tolerance_deg)
        # The site may be farther, farther to the left, or turned.
        errors = np.array([[shift, 0, 0], [0, shift / distance, -yaw], [0, shift / distance, 0]])
        tilt = Pose.planar(0, 0, -radar_pose.yaw) @ Pose(rotation=radar_pose.rotation)
        return cls(site, state, errors @ errors.T, float(-z), tilt)

    @cached_property
    def site_pose(self) -> Pose:
        """The site's frame in the radar's."""
        distance, incidence, bearing = self.state
        x, y = distance * np.cos(bearing), distance * np.sin(bearing)
        return self.tilt.inverse() @ Pose.planar(x, y, bearing + np.pi - incidence, self.height)

    @cached_property
    def radar(self) -> Real:
        """(3,) m in the site's frame."""
        return self.site_pose.inverse().translation

    def updated(self, sensitivity: Real, residuals: Real, noise: Real) -> "View":
        """After measurements that are linear in the state: a Kalman update."""
        spread = sensitivity @ self.covariance @ sensitivity.T + noise
        gain = np.linalg.solve(spread, sensitivity @ self.covariance).T
        covariance = self.covariance - gain @ sensitivity @ self.covariance
        return replace(self, state=self.state + gain @ residuals, covariance=covariance)

    def leg(self, antennas: Real, y: Real, wavelength: float) -> Complex:
        """The phase (..., antenna) from the points ``y`` of the face, against the radar's centre."""
        points = self.site_pose.apply(y[..., None] * [0, 1, 0])
        extra = length(points[..., None, :] - antennas) - length(points)[..., None]
        return phasor((2 * np.pi / wavelength * extra).astype(np.float32))

    def covered(self, per_beam: int) -> Real:
        """Deflections worth trying: over all the beams and a margin."""
        step, beams = self.site.beam_step, self.site.deflections
        grid = np.arange(beams[0] - MARGIN * step, beams[-1] + MARGIN * step, step / per_beam)
        return np.asarray(grid[np.abs(grid - np.sin(self.state[INCIDENCE])) < 0.98])

    def targets(self, deflections: Real, path: float) -> Real:
        """(..., 3) in the site's frame, for a one-way ``path`` by the middle of the site."""
        sines = np.clip(deflections - np.sin(self.state[INCIDENCE]), -0.999, 0.999)
        return np.asarray((path - self.state[DISTANCE]) * direction(np.arcsin(sines)))

    def panel_modes(
        self, response: Response, targets: Real, wavelength: float
    ) -> tuple[Complex, Real, Real]:
        """The table's entries (target, panel, mode, ...) for these targets and this radar."""
        legs = self.radar - self.site.centres, targets[:, None] - self.site.centres
        deflection = sum(leg[..., 1] / length(leg) for leg in legs)
        curvature = sum(leg[..., 0] ** 2 / length(leg) ** 3 for leg in legs)
        scale = self.site.wavelength / wavelength
        return response.at(np.asarray(scale * curvature), np.asarray(scale * deflection))

    def detours(self, targets: Real) -> Real:
        """(..., panel) m by which each panel's path is longer than that by the site's middle."""
        centres = self.site.centres
        by_panel = length(self.radar - centres) + length(targets[..., None, :] - centres)
        return np.asarray(by_panel - length(self.radar) - length(targets)[..., None])

    def locate(self, deflection: float, path: float, variances: Real) -> tuple[Real, Real]:
        """Position and covariance in the radar's frame; ``variances`` are the two arguments'."""
        distance, incidence, bearing = self.state
        outward = np.arcsin(np.clip(deflection - np.sin(incidence), -0.999, 0.999))
        heading, reach = bearing + np.pi - incidence + outward, path - distance
        to_site, beside, along, across = direction(
            np.array([bearing, heading])[:, None] + [0, np.pi / 2]
        ).reshape(4, 3)
        swing = reach * across / np.cos(outward)
        # By distance, incidence, bearing, deflection and path.
        columns = [
            to_site - along,
            -reach * across - swing * np.cos(incidence),
            distance * beside + reach * across,
            swing,
            along,
        ]
        jacobian = self.tilt.rotation.T @ np.transpose(columns)
        covariance = jacobian[:, :3] @ self.covariance @ jacobian[:, :3].T
        centre = self.tilt.rotation.T @ (distance * to_site + reach * along + [0, 0, self.height])
        return centre, covariance + (jacobian[:, 3:] * variances) @ jacobian[:, 3:].T


def refine_view(view: View, snapshots: Snapshots, velocity: Real) -> View:
    """Correct the surveyed distance with the range of the panels' own echo, where that is clear.

    An error in it counts twice in a target's position. The echo's slope across the row is not used:
    it gives the yaw no better than a survey does.
    """
    site, centres = view.site, view.site_pose.apply(view.site.centres)
    # Speckle moves a panel's echo over its depth in range; its cells and the radar add a delay.
    depth = site.widths.mean() * abs(np.sin(view.state[INCIDENCE])) / 3
    noise = _ECHO_DELAY**2 + depth**2 + (snapshots.range_step / 20) ** 2
    if noise > view.covariance[DISTANCE, DISTANCE]:
        return view
    speed = -float(velocity @ unit(centres.mean(axis=0)))
    expected = length(centres) + snapshots.range_shift * speed
    tolerance = 3 * np.sqrt(view.covariance[DISTANCE, DISTANCE]) + 2 * snapshots.range_step
    doppler_gap = np.abs(wrap(snapshots.speeds - speed, snapshots.fold))
    cells = np.flatnonzero(
        (doppler_gap <= snapshots.fold / snapshots.loops / 2)
        & (np.abs(snapshots.ranges[:, None] - expected).min(axis=1) < tolerance)
    )
    if len(cells) < 3:
        return view
    cells = cells[np.argsort(snapshots.range_bins[cells])]
    echoes = _panel_echoes(view, snapshots, cells, speed)
    tops = np.clip(echoes.argmax(axis=0), 1, len(cells) - 2)
    before, top, after = np.sqrt([echoes[tops + step, np.arange(len(tops))] for step in (-1, 0, 1)])
    bins = snapshots.range_bins[cells]
    clear = (top**2 > _STATIC_SNR) & (top >= np.maximum(before, after))
    clear &= bins[tops + 1] - bins[tops - 1] == 2
    # Grandke's interpolation for a Hann window.
    offsets = 2 * (after - before) / (before + 2 * top + after + 1e-12)
    residuals = (snapshots.ranges[cells][tops] + offsets * snapshots.range_step - expected)[clear]

    if not clear.any():
        return view
    residual = np.median(residuals)
    if residual**2 > 16 * (view.covariance[DISTANCE, DISTANCE] + noise):
        return view
    return view.updated(np.eye(3)[[DISTANCE]], np.array([residual]), np.array([[noise]]))


def _panel_echoes(view: View, snapshots: Snapshots, cells: Integer, speed: float) -> Real:
    """The SNR (cell, panel) of each panel, fitted together so that none leaks into another."""
    y = view.site.centres[:, 1:2] + view.site.widths[:, None] * np.array([-0.35, 0.35])
    tx, rx = (
        view.leg(antennas, y, snapshots.wavelength)
        for antennas in (snapshots.tx_positions, snapshots.rx_positions)
    )
    halves = (tx[..., None] * rx[..., None, :]).reshape(*y.shape, -1)
    samples = snapshots.at_rest(cells, np.array(speed)).reshape(len(cells), -1)
    sources = halves.reshape(y.size, -1).conj()
    overlap = sources @ sources.conj().T + 1e-4 * samples.shape[1] * np.eye(y.size)
    weights = np.linalg.solve(overlap, sources @ samples.T).astype(np.complex64)
    echoes = np.swapaxes(weights.reshape(*y.shape, -1), 1, 2) @ halves
    return np.asarray(power(echoes).sum(axis=-1).T / snapshots.noise[cells, None])
