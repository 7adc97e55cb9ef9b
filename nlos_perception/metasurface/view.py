"""How one radar frame sees one site: the geometry, its uncertainty, and positions from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real, direction, length, phasor, power, unit, wrap
from nlos_perception.core.pose import Pose
from nlos_perception.metasurface.response import MARGIN, Response
from nlos_perception.metasurface.site import Site
from nlos_perception.radar.snapshots import Snapshots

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
        return self.tilt.inverse() @ _level_pose(self.state, self.height)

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
        points = self.site_pose.apply(np.stack(np.broadcast_arrays(0.0, y, 0.0), axis=-1))
        extra = length(points[..., None, :] - antennas) - length(points)[..., None]
        return phasor(2 * np.pi / wavelength * extra)

    def covered(self) -> Real:
        """Deflections worth trying: over all the beams and a margin, ten to a beam."""
        step, beams = self.site.beam_step, self.site.deflections
        grid = np.arange(beams[0] - MARGIN * step, beams[-1] + MARGIN * step, step / 10)
        return np.asarray(grid[np.abs(grid - np.sin(self.state[INCIDENCE])) < 0.98])

    def targets(self, deflections: Real, path: float) -> Real:
        """(..., 3) in the site's frame, for a one-way ``path`` by the middle of the site."""
        return _targets(self.state, deflections, path)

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

        def position(values: Real) -> Real:
            level = _level_pose(values[:3], self.height).apply(_targets(values[:3], *values[3:]))
            return self.tilt.inverse().apply(level)

        values = np.array([*self.state, deflection, path])
        centre = position(values)
        jacobian = np.array([position(values + step) - centre for step in 1e-6 * np.eye(5)]).T / 1e-6
        covariance = jacobian[:, :3] @ self.covariance @ jacobian[:, :3].T
        return centre, covariance + (jacobian[:, 3:] * variances) @ jacobian[:, 3:].T


def _level_pose(state: Real, height: float) -> Pose:
    distance, incidence, bearing = state
    x, y = distance * np.cos(bearing), distance * np.sin(bearing)
    return Pose.planar(x, y, bearing + np.pi - incidence, height)


def _targets(state: Real, deflections: Real, path: float) -> Real:
    sines = np.clip(deflections - np.sin(state[INCIDENCE]), -0.999, 0.999)
    return np.asarray((path - state[DISTANCE]) * direction(np.arcsin(sines)))


def refine_view(view: View, snapshots: Snapshots, velocity: Real) -> View:
    """Correct the surveyed distance with the range of the panels' own echo, where that is clear.

    An error in it counts twice in a target's position. The echo's slope across the row is not used:
    it gives the yaw no better than a survey does.
    """
    site, centres = view.site, view.site_pose.apply(view.site.centres)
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
    # Speckle moves a panel's echo over its depth in range; its cells and the radar add a delay.
    depth = site.widths.mean() * abs(np.sin(view.state[INCIDENCE])) / 3
    noise = _ECHO_DELAY**2 + depth**2 + (snapshots.range_step / 20) ** 2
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
    weights = np.linalg.lstsq(halves.reshape(y.size, -1).T, samples.T, rcond=1e-2)[0]
    echoes = np.einsum("phc,phn->npc", halves, weights.reshape(*y.shape, -1))
    return np.asarray(power(echoes).sum(axis=-1) / snapshots.noise[cells, None])
