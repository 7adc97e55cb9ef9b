"""The single-bounce measurement model of Han et al. (2018), with the scatterer eliminated.

The receiver is at the origin, and angles run anticlockwise from its x axis. A path leaves one of the
transmitter's arrays, at the point o, with the angle of departure ``aod`` measured from the heading.
It bounces once and arrives with the angle of arrival ``aoa``. Its horizontal length is d. With

    m = (aod + heading + aoa) / 2
    h = (aod + heading - aoa) / 2

the paper's two equations for a path (its problem P1) reduce to one that has no scatterer in it:

    g = -o_x sin m + o_y cos m + d sin h = 0

For a given heading, g is linear in the position, the clock offset, the length and the width. A state
is an array (..., 6) of those five, in metres, followed by the heading in radians.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED, Mask, Real, wrap
from nlos_perception.v2v.paths import CORNERS, Paths

X, Y, CLOCK, LENGTH, WIDTH, HEADING = range(6)
POSE = [X, Y, HEADING]
SIZE = [LENGTH, WIDTH]

# A weak Gaussian prior on the length and the width, in metres.
SIZE_PRIOR_MEAN = np.array([5.0, 2.0])
SIZE_PRIOR_STD = np.array([5.0, 2.0])

_REPEAT_GATE = 3.5  # standard deviations, within which two paths have the same azimuth


@dataclass(frozen=True, eq=False)
class PoseProblem:
    """One transmitter's usable paths, in metres and radians, with the earliest first."""

    measurements: Real  # (3, path): aoa, aod, and the delay after the earliest path, as a length
    variances: Real  # (3, path)
    cos_elevation: Real  # (path,) turns a path's length into its horizontal length
    corners: Real  # (path, 2): where the path's array sits, in vehicle lengths and widths
    distinct: Mask  # (path,) does not repeat the azimuths of an earlier path
    may_be_direct: Mask  # (path,) is the earliest of its cluster, or repeats that one
    earliest_delay: float  # m. The clock offset in a state is relative to this.

    @classmethod
    def from_paths(cls, paths: Paths, angle_std: float, delay_std: float) -> "PoseProblem":
        """Prepare the result of `Paths.usable` for the solvers.

        ``angle_std`` (rad) and ``delay_std`` (s) apply where a path states no standard deviation.
        """
        stated_std = np.array([paths.aoa_std, paths.aod_std, LIGHT_SPEED * paths.delay_std])
        default_std = [[angle_std], [angle_std], [LIGHT_SPEED * delay_std]]
        std = np.where(np.isnan(stated_std), default_std, stated_std)
        tolerance = _REPEAT_GATE * std[:2].max(axis=0)
        repeats = paths.repeats(tolerance)

        # Without its elevation, a ground bounce is only a longer copy of the path that it repeats.
        kept = ~repeats | np.isfinite(paths.elevation)
        paths = paths[kept]
        repeats = repeats[kept]

        lengths = LIGHT_SPEED * (paths.delay - paths.delay[0])
        first_of_cluster = (paths.cluster[:, None] == paths.cluster).argmax(axis=1)
        is_first = first_of_cluster == np.arange(len(paths))
        aoa_from_first = paths.aoa - paths.aoa[first_of_cluster]
        arrives_like_first = np.cos(aoa_from_first) > np.cos(tolerance[kept])
        return cls(
            measurements=np.array([paths.aoa, paths.aod, lengths]),
            variances=std[:, kept] ** 2,
            cos_elevation=np.cos(np.nan_to_num(paths.elevation)),
            corners=CORNERS[paths.cluster],
            distinct=~repeats,
            may_be_direct=is_first | (repeats & arrives_like_first),
            earliest_delay=LIGHT_SPEED * float(paths.delay[0]),
        )

    @property
    def path_count(self) -> int:
        return len(self.cos_elevation)

    @property
    def size_observable(self) -> Mask:
        """(2,) whether the clusters that were received fix the length, and the width."""
        return np.asarray(np.ptp(self.corners, axis=0) > 0)

    @property
    def observable_size_indices(self) -> list[int]:
        """Those of `LENGTH` and `WIDTH` that are observable."""
        return list(np.array(SIZE)[self.size_observable])

    @property
    def unknown_count(self) -> int:
        """The unknowns are x, y, the clock offset, the heading and each observable size."""
        return 4 + int(self.size_observable.sum())


class SingleBounceModel:
    """The residual g of each path and its derivatives, evaluated at states (..., 6).

    Results have the axes (..., path) unless stated. ``measurements`` (3, ..., path), if given,
    replace those of the problem.
    """

    def __init__(
        self, problem: PoseProblem, states: Real, measurements: Real | None = None
    ) -> None:
        self._problem = problem
        aoa, aod, delay = problem.measurements if measurements is None else measurements
        x, y, clock, length, width, heading = np.moveaxis(states, -1, 0)[..., None]
        self._cos_heading = np.cos(heading)
        self._sin_heading = np.sin(heading)

        forward, left = problem.corners.T
        offset_x, offset_y = self._to_receiver_axes(forward * length, left * width)
        origin_x = x + offset_x
        origin_y = y + offset_y
        self._origin_by_heading = (-offset_y, offset_x)
        self.origin = (origin_x, origin_y)  # o, in metres
        self.origin_range = np.hypot(origin_x, origin_y)
        self.path_length = (delay - clock) * problem.cos_elevation  # d, in metres

        mean_angle = (aoa + aod + heading) / 2  # m in the equation
        half_angle = (aod + heading - aoa) / 2  # h in the equation
        sin_mean = np.sin(mean_angle)
        cos_mean = np.cos(mean_angle)
        self._sin_half = np.sin(half_angle)
        self._cos_half = np.cos(half_angle)
        self._residual_by_origin = (-sin_mean, cos_mean)
        self._origin_along_mean = origin_x * cos_mean + origin_y * sin_mean
        self.residual = (
            -origin_x * sin_mean + origin_y * cos_mean + self.path_length * self._sin_half
        )

    @property
    def sin_between_legs(self) -> Real:
        """The sine of the angle between the directions of departure and arrival: sin 2h."""
        return np.asarray(2 * self._sin_half * self._cos_half)

    @cached_property
    def scatterer_range(self) -> Real:
        """The distance from the receiver to the scatterer, in m. A direct path has none."""
        cos_half = np.copysign(np.maximum(np.abs(self._cos_half), 1e-6), self._cos_half)
        return np.asarray((self._origin_along_mean / cos_half + self.path_length) / 2)

    @property
    def measurement_jacobian(self) -> Real:
        """(3, ..., path): the derivatives of g by the path's three measurements."""
        by_half_angle = self.path_length * self._cos_half
        by_aoa = -(self._origin_along_mean + by_half_angle) / 2
        by_aod = (by_half_angle - self._origin_along_mean) / 2
        by_delay = self._problem.cos_elevation * self._sin_half
        return np.array([by_aoa, by_aod, by_delay])

    @cached_property
    def measurement_variances(self) -> Real:
        """(3, ..., path). An error in elevation, taken as equal to that in aoa, adds to the delay's."""
        aoa_variance, aod_variance, delay_variance = self._problem.variances
        cos_elevation = self._problem.cos_elevation
        elevation_gain = self.path_length**2 * (1 - cos_elevation**2) / cos_elevation**4
        length_variance = delay_variance + elevation_gain * aoa_variance
        return np.array(np.broadcast_arrays(aoa_variance, aod_variance, length_variance))

    @property
    def residual_variance(self) -> Real:
        """The variance of g that the measurement noise causes, to first order."""
        return np.asarray((self.measurement_jacobian**2 * self.measurement_variances).sum(axis=0))

    def linear_jacobian(self) -> Real:
        """(..., path, 5): the derivatives of g by all of the state but the heading."""
        return self._jacobian_at_fixed_angles()[..., :HEADING]

    def state_jacobian(self) -> Real:
        """(..., path, 6): the derivatives of g by the state."""
        jacobian = self._jacobian_at_fixed_angles()
        jacobian[..., HEADING] += (self.path_length * self._cos_half - self._origin_along_mean) / 2
        return jacobian

    def chain_to_state(self, by_origin: tuple[Real, Real], by_clock: Real | float = 0.0) -> Real:
        """(..., path, 6): the Jacobian of a function of the path's origin and the clock offset.

        The arguments are the function's derivatives by the origin's x and y, and by the offset.
        """
        by_x, by_y = by_origin
        forward, left = self._problem.corners.T
        origin_by_length = self._to_receiver_axes(forward, 0 * forward)
        origin_by_width = self._to_receiver_axes(0 * left, left)
        columns = [by_x, by_y, by_clock]
        for dx, dy in (origin_by_length, origin_by_width, self._origin_by_heading):
            columns.append(by_x * dx + by_y * dy)
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def _jacobian_at_fixed_angles(self) -> Real:
        """The state Jacobian of g, without the heading's effect on m and h."""
        by_clock = -self._problem.cos_elevation * self._sin_half
        return self.chain_to_state(self._residual_by_origin, by_clock)

    def _to_receiver_axes(self, forward: Real, left: Real) -> tuple[Real, Real]:
        x = self._cos_heading * forward - self._sin_heading * left
        y = self._sin_heading * forward + self._cos_heading * left
        return x, y


def direct_path_residuals(problem: PoseProblem, model: SingleBounceModel, states: Real) -> Real:
    """(3, ..., path): each measurement minus the value that a direct path would give it."""
    aoa, aod, _ = problem.measurements
    origin_x, origin_y = model.origin
    bearing = np.arctan2(origin_y, origin_x)
    aoa_residual = wrap(aoa - bearing)
    aod_residual = wrap(aod + states[..., HEADING, None] - bearing - np.pi)
    delay_residual = (model.path_length - model.origin_range) / problem.cos_elevation
    return np.array([aoa_residual, aod_residual, delay_residual])
