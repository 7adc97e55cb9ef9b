"""Where a site lies relative to the radar in one frame, and target positions that follow from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nlos_perception.core.arrays import Complex, Real, direction, length, phasor, wrap
from nlos_perception.core.pose import Pose
from nlos_perception.metasurface.response import MARGIN_BEAMS, PanelModes, ResponseTable
from nlos_perception.metasurface.site import Site

# Indices into `SiteGeometry.state`.
DISTANCE = 0  # m, from the radar to the middle of the site
INCIDENCE = 1  # rad, the radar's angle in the site's frame
BEARING = 2  # rad, the site's azimuth from the radar


@dataclass(frozen=True, eq=False)
class SiteGeometry:
    """A Gaussian estimate of the site's pose, in a level frame at the radar."""

    site: Site
    state: Real  # (3,) distance, incidence and bearing
    covariance: Real  # (3, 3) of the state
    height: float  # m, of the site above the radar
    tilt: Pose  # The radar's frame in the level one: its roll and pitch.

    @classmethod
    def from_pose(cls, site: Site, radar_pose: Pose) -> "SiteGeometry":
        """The prior, from the survey and its tolerances. ``radar_pose`` is in the site's frame."""
        x, y, z = radar_pose.translation
        distance = np.hypot(x, y)
        incidence = np.arctan2(y, x)
        bearing = wrap(incidence + np.pi - radar_pose.yaw)
        state = np.array([distance, incidence, bearing])

        position_std = site.placement.position_tolerance
        yaw_std = np.radians(site.placement.yaw_tolerance_deg)
        # One column for each independent error: the site is farther, to the left, or turned.
        covariance_root = np.array(
            [
                [position_std, 0, 0],
                [0, position_std / distance, -yaw_std],
                [0, position_std / distance, 0],
            ]
        )
        tilt = Pose.planar(0, 0, -radar_pose.yaw) @ Pose(rotation=radar_pose.rotation)
        return cls(site, state, covariance_root @ covariance_root.T, float(-z), tilt)

    @cached_property
    def site_pose(self) -> Pose:
        """The site's frame in the radar's."""
        distance, incidence, bearing = self.state
        x, y = distance * np.cos(bearing), distance * np.sin(bearing)
        return self.tilt.inverse() @ Pose.planar(x, y, bearing + np.pi - incidence, self.height)

    @cached_property
    def radar_position(self) -> Real:
        """(3,) m in the site's frame."""
        return self.site_pose.inverse().translation

    def kalman_update(self, index: int, residual: float, variance: float) -> "SiteGeometry":
        """The estimate after a measurement of ``state[index]`` with this residual and variance.

        K = P H^T (H P H^T + R)^-1, x' = x + K r and P' = P - K H P.
        """
        jacobian = np.eye(3)[[index]]
        innovation_covariance = jacobian @ self.covariance @ jacobian.T + np.array([[variance]])
        gain = np.linalg.solve(innovation_covariance, jacobian @ self.covariance).T
        return replace(
            self,
            state=self.state + gain @ np.array([residual]),
            covariance=self.covariance - gain @ jacobian @ self.covariance,
        )

    def steering(self, antennas: Real, y: Real, wavelength: float) -> Complex:
        """Near-field steering vectors (..., antenna) of the points ``y`` (...) along the panels.

        ``antennas`` (antenna, 3) are in the radar's frame, whose origin is the phase reference.
        """
        points = self.site_pose.apply(y[..., None] * [0, 1, 0])
        extra_path = length(points[..., None, :] - antennas) - length(points)[..., None]
        return phasor((2 * np.pi / wavelength * extra_path).astype(np.float32))

    def deflection_grid(self, steps_per_beam: int) -> Real:
        """Deflections to search: over all the beams and a margin, short of grazing angles."""
        beam_step = self.site.beam_step
        first = self.site.deflections[0] - MARGIN_BEAMS * beam_step
        last = self.site.deflections[-1] + MARGIN_BEAMS * beam_step
        grid = np.arange(first, last, beam_step / steps_per_beam)
        target_sines = grid - np.sin(self.state[INCIDENCE])
        return np.asarray(grid[np.abs(target_sines) < 0.98])

    def target_positions(self, deflections: Real, path_length: float) -> Real:
        """(..., 3) m in the site's frame, for a ``path_length`` by way of the site's middle."""
        sines = np.clip(deflections - np.sin(self.state[INCIDENCE]), -0.999, 0.999)
        return np.asarray((path_length - self.state[DISTANCE]) * direction(np.arcsin(sines)))

    def panel_modes(self, response: ResponseTable, targets: Real, wavelength: float) -> PanelModes:
        """The table's entries for this radar and ``targets`` (target, 3) in the site's frame."""
        to_radar = self.radar_position - self.site.centres
        to_targets = targets[:, None] - self.site.centres
        deflections = sum(leg[..., 1] / length(leg) for leg in (to_radar, to_targets))
        curvatures = sum(leg[..., 0] ** 2 / length(leg) ** 3 for leg in (to_radar, to_targets))
        scale = self.site.wavelength / wavelength  # The table is for the design frequency.
        return response.look_up(np.asarray(scale * curvatures), np.asarray(scale * deflections))

    def excess_path_lengths(self, targets: Real) -> Real:
        """(..., panel) m by which each panel's path is longer than that by the site's middle."""
        centres = self.site.centres
        by_panel = length(self.radar_position - centres) + length(targets[..., None, :] - centres)
        return np.asarray(by_panel - length(self.radar_position) - length(targets)[..., None])

    def locate(self, deflection: float, path_length: float, variances: Real) -> tuple[Real, Real]:
        """A target's position (3,) and covariance (3, 3) in the radar's frame.

        With u(a) the level unit vector at azimuth a, the position in the level frame is

            distance u(bearing) + (path_length - distance) u(heading), at the site's height,
            heading = bearing + pi - incidence + asin(deflection - sin(incidence)).

        The state's covariance and the ``variances`` (2,) of the deflection and the path length are
        propagated through the Jacobian of this.
        """
        distance, incidence, bearing = self.state
        target_angle = np.arcsin(np.clip(deflection - np.sin(incidence), -0.999, 0.999))
        heading = bearing + np.pi - incidence + target_angle
        target_range = path_length - distance
        to_site, left_of_site = direction(np.array([bearing, bearing + np.pi / 2]))
        to_target, left_of_target = direction(np.array([heading, heading + np.pi / 2]))
        level_position = distance * to_site + target_range * to_target + [0, 0, self.height]

        by_deflection = target_range * left_of_target / np.cos(target_angle)
        by_path_length = to_target
        by_distance = to_site - to_target
        by_incidence = -target_range * left_of_target - by_deflection * np.cos(incidence)
        by_bearing = distance * left_of_site + target_range * left_of_target
        derivatives = [by_distance, by_incidence, by_bearing, by_deflection, by_path_length]
        jacobian = self.tilt.rotation.T @ np.transpose(derivatives)
        state_jacobian, measurement_jacobian = jacobian[:, :3], jacobian[:, 3:]

        covariance = state_jacobian @ self.covariance @ state_jacobian.T
        covariance += (measurement_jacobian * variances) @ measurement_jacobian.T
        return self.tilt.rotation.T @ level_position, covariance
