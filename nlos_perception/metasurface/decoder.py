"""From a radar's antenna samples to the road users hidden behind one site's corner."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.special import expit

from nlos_perception.core.arrays import Real, length, unit
from nlos_perception.core.errors import InputError, NlosError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation
from nlos_perception.metasurface.covariance import AngleEstimate, CovarianceDecoder
from nlos_perception.metasurface.direct_view import direct_view_log_bayes_factor
from nlos_perception.metasurface.echoes import Echo, find_echoes
from nlos_perception.metasurface.geometry import SiteGeometry
from nlos_perception.metasurface.likelihood import WhitenedEcho
from nlos_perception.metasurface.on_off import decode_on_off
from nlos_perception.metasurface.panel_ranging import refine_distance
from nlos_perception.metasurface.response import cached_response, deflection_spread
from nlos_perception.metasurface.site import Site
from nlos_perception.radar.dsp.angles import VirtualArray
from nlos_perception.radar.dsp.snapshots import Snapshots

_MAX_BEARING = np.radians(60)
_MAX_DETUNING = 0.05  # Beyond this share of the frequency, the cells' phases are not as designed.

_MIN_LOG_BAYES_FACTOR = 15.0  # Against noise, which then passes less than once in 3 million tries.
_MIN_EXPLAINED_SHARE = 0.7  # Of an echo's energy, for it to be a hidden target.
_MIN_PART_EXPLAINED_SHARE = 0.75  # Of a weaker echo's, for it to be a part of such a target.
_RESOLVED_SPEED_PROBABILITY = 0.95  # Above this, the Doppler ambiguity counts as resolved.

# The log odds of an echo in an earlier frame are the prior for the next.
_MAX_HISTORY_AGE = 0.35  # s
_FORGETTING_FACTOR = 0.9
_MAX_PRIOR_LOG_ODDS = 8.0

_WALKING_SPEED = 2.0  # m/s
_EXTENT_PER_SPEED = 0.13  # m of a target's extent for each m/s above walking speed
_MAX_EXTENT = 1.0  # m
_RANGE_GATE = 0.55  # m. Closer echoes are of one target, if they agree otherwise too.
_HEIGHT_STD = 0.5  # m. The beams say nothing about a target's height.


class OutOfRegionError(NlosError):
    """The radar is where the site cannot be read, so nothing is known about its hidden region."""


@dataclass(frozen=True, kw_only=True)
class DecoderSettings(Parameters):
    """How echoes become hidden targets."""

    method: str = parameter(
        "covariance",
        help="How the angle is decoded: from the covariance of all paths, or by the paper's on/off "
        "decoder with its near-field table (paper) or without it (paper_far_field).",
        choices=("covariance", "paper", "paper_far_field"),
    )
    min_confidence: float = parameter(
        0.75,
        help="A target is reported if the probability that it is hidden, and not in direct view, "
        "is at least this.",
        low=0,
        high=1,
    )
    min_speed: float = parameter(
        0.0,
        help="Targets that move towards or away from the panels more slowly than this are left out.",
        unit="m/s",
        low=0,
    )
    refine_pose: bool = parameter(
        True, help="Whether to correct the distance to the site with the panels' own echo."
    )
    cache: str = parameter(
        "",
        help="The folder that keeps each site's response table. If empty, the user's cache is used.",
    )


@dataclass(frozen=True, eq=False)
class _Target:
    """A decoded echo of the current frame."""

    echo: Echo
    angle: AngleEstimate
    log_odds: float  # Of being hidden, against being in direct view.
    parts: list[Echo] = field(default_factory=list)  # Weaker echoes of it: limbs, wheels, far ends.

    @property
    def speed(self) -> float:
        """m/s along the whole path, the radar's own motion included."""
        return float(self.echo.speeds[self.angle.speed_index])

    def extent(self, ego_speed: float) -> float:
        """Its likely root-mean-square length (m). Its class is unknown, but faster ones are longer."""
        above_walking = max(abs(self.speed - ego_speed) - _WALKING_SPEED, 0)
        return min(_EXTENT_PER_SPEED * above_walking, _MAX_EXTENT)


@dataclass(frozen=True)
class _PastTarget:
    """What is kept of a `_Target` for the next frames."""

    stamp: float
    path_length: float
    speed: float
    log_odds: float


class MetasurfaceDecoder:
    """Decodes one site, from the antenna samples, the site file and the radar's motion alone."""

    def __init__(self, site: Site, settings: DecoderSettings | None = None) -> None:
        self.site = site
        self.settings = settings or DecoderSettings()
        self._response = cached_response(site, self.settings.cache)
        self._history: list[_PastTarget] = []  # Newest first.

    def reset(self) -> None:
        """Forget the earlier frames."""
        self._history = []

    def decode(
        self, snapshots: Snapshots, radar_pose: Pose, radar_velocity: Real | None = None
    ) -> list[Observation]:
        """The hidden targets, in the radar's frame (after Woodford et al., 2023, section 5).

        The pattern of an echo over the panels gives the target's angle from them, and its delay
        gives the range. ``radar_pose`` is in the site's frame, and ``radar_velocity`` (3,) is in m/s
        on the site's axes. Raises `OutOfRegionError` where the site cannot be read.
        """
        self._check_readable(snapshots, radar_pose)
        velocity = np.zeros(3) if radar_velocity is None else radar_velocity
        # The radar's range rate from the site, which is the Doppler of a stationary hidden target.
        ego_speed = float(velocity @ unit(radar_pose.translation))
        geometry = SiteGeometry.from_pose(self.site, radar_pose)
        if self.settings.refine_pose:
            geometry = refine_distance(geometry, snapshots, radar_pose.inverse().rotate(velocity))

        echoes = find_echoes(snapshots, geometry, ego_speed)
        if not echoes:
            return []
        if self.settings.method == "covariance":
            targets = self._decode_by_covariance(echoes, geometry, snapshots, ego_speed)
        else:
            targets = self._decode_on_off(echoes, geometry, snapshots, ego_speed)
        targets = _merge_targets(targets, ego_speed)
        observations = [self._observation(target, snapshots, ego_speed) for target in targets]
        # "Not slower" keeps a target whose Doppler was not measured, and so is NaN.
        return [each for each in observations if not abs(each.doppler) < self.settings.min_speed]

    def _check_readable(self, snapshots: Snapshots, radar_pose: Pose) -> None:
        site = self.site
        if abs(snapshots.frequency / site.frequency - 1) > _MAX_DETUNING:
            raise InputError(
                f"the site '{site.name}' is made for {site.frequency / 1e9:.1f} GHz, and the radar "
                f"is at {snapshots.frequency / 1e9:.1f} GHz"
            )
        if not site.sensing_region.contains(radar_pose.translation):
            raise OutOfRegionError(f"the radar is outside the sensing region of '{site.name}'")
        to_site = unit(radar_pose.inverse().translation)
        if to_site[0] < np.cos(_MAX_BEARING):
            raise OutOfRegionError(f"the radar faces away from '{site.name}'")

    def _decode_by_covariance(
        self, echoes: list[Echo], geometry: SiteGeometry, snapshots: Snapshots, ego_speed: float
    ) -> list[_Target]:
        """Estimate each echo's angle, and test a hidden target against an object in direct view.

        log odds = log B(hidden) + prior log odds - log B(direct view), where each B is a Bayes
        factor against noise alone.
        """
        decoder = CovarianceDecoder(self._response, geometry, snapshots)
        array = _virtual_array(snapshots)
        candidates: list[_Target] = []
        for echo in echoes:
            whitened = WhitenedEcho.from_echo(echo)
            in_beams = [target for target in candidates if self._in_beams(target)]
            if parent := _find_parent(in_beams, echo, whitened, decoder, ego_speed):
                parent.parts.append(echo)
                continue

            angle = decoder.decode(whitened, echo.path_length)
            detected = angle.log_bayes_factor >= _MIN_LOG_BAYES_FACTOR
            if not (detected and angle.explained_share >= _MIN_EXPLAINED_SHARE):
                continue
            # The odds are those of the single-target model, even for a pair. The pair model would
            # also fit someone in direct view behind two panels.
            log_odds = angle.log_bayes_factor + self._prior_log_odds(echo, angle, snapshots)
            log_odds -= direct_view_log_bayes_factor(
                whitened, array, geometry, echo.path_length, snapshots
            )
            pair = [_Target(echo, each, log_odds) for each in angle.pair]
            if pair and not _is_same_road_user(pair[0], pair[1], ego_speed):
                candidates += pair
            else:
                candidates.append(_Target(echo, angle, log_odds))

        self._update_history(candidates, snapshots.stamp)
        return [
            target
            for target in candidates
            if expit(target.log_odds) >= self.settings.min_confidence and self._in_beams(target)
        ]

    def _update_history(self, targets: list[_Target], stamp: float) -> None:
        current = [
            _PastTarget(stamp, target.echo.path_length, target.speed, target.log_odds)
            for target in targets
        ]
        recent = [past for past in self._history if 0 < stamp - past.stamp < _MAX_HISTORY_AGE]
        self._history = current + recent

    def _prior_log_odds(self, echo: Echo, angle: AngleEstimate, snapshots: Snapshots) -> float:
        """The discounted log odds of the newest past target that gates with this echo, or else 0.

        In a beam that only one panel lights, a hidden target looks much like an object behind that
        panel. The frames in which it crossed other beams tell the two apart.
        """
        for past in self._history:
            age = snapshots.stamp - past.stamp
            range_residual = abs(echo.path_length - past.path_length - past.speed * age)
            speed_residual = abs(echo.speeds[angle.speed_index] - past.speed)
            if (
                0 < age < _MAX_HISTORY_AGE
                and range_residual < _RANGE_GATE + snapshots.range_step
                and speed_residual < snapshots.fold / 2
            ):
                log_odds = _FORGETTING_FACTOR * past.log_odds
                return float(np.clip(log_odds, -_MAX_PRIOR_LOG_ODDS, _MAX_PRIOR_LOG_ODDS))
        return 0.0

    def _decode_on_off(
        self, echoes: list[Echo], geometry: SiteGeometry, snapshots: Snapshots, ego_speed: float
    ) -> list[_Target]:
        response = self._response if self.settings.method == "paper" else None
        array = _virtual_array(snapshots)
        targets = []
        for echo in echoes:
            angle = decode_on_off(echo, array, geometry, snapshots.wavelength, ego_speed, response)
            if angle:
                targets.append(_Target(echo, angle, log_odds=np.nan))
        return targets

    def _in_beams(self, target: _Target) -> bool:
        """Outside the beams only sidelobes remain. They repeat, so the angle is ambiguous."""
        return bool(self.site.in_beams(target.angle.deflection, margin=1))

    def _observation(self, target: _Target, snapshots: Snapshots, ego_speed: float) -> Observation:
        angle = target.angle
        geometry = angle.geometry
        # The centre of the echo is not that of the target. Speckle moves it over part of the range
        # spread, and a narrow beam may light just one end of a long road user.
        own_range_variance = max(target.echo.range_spread**2 - snapshots.range_step**2 / 3, 0)
        path_variance = (
            0.25 * own_range_variance
            + target.extent(ego_speed) ** 2
            + (snapshots.range_step / 4) ** 2
        )
        # The target's width and the panels' yaws do not average out over the cells.
        deflection_variance = angle.variance + deflection_spread(self.site) ** 2 / 3
        position, covariance = geometry.locate(
            angle.deflection,
            _central_path_length(target, snapshots),
            np.array([deflection_variance, path_variance]),
        )
        covariance[2, 2] += _HEIGHT_STD**2

        speed_step = snapshots.fold / snapshots.loops
        speed_is_resolved = angle.speed_probability > _RESOLVED_SPEED_PROBABILITY
        return Observation(
            position,
            covariance,
            hidden=True,
            confidence=float(expit(target.log_odds)),
            leg=unit(position - geometry.site_pose.translation),
            doppler=target.speed - ego_speed if snapshots.loops > 1 else np.nan,
            doppler_variance=speed_step**2 / 4 + 0.1**2 + (0.02 * ego_speed) ** 2,
            doppler_period=0.0 if speed_is_resolved else snapshots.fold,
        )


def _central_path_length(target: _Target, snapshots: Snapshots) -> float:
    """The target's path length (m) by way of the site's middle, averaged over its echoes."""
    echoes = [target.echo, *target.parts]
    lengths = [echo.path_length for echo in echoes]
    amplitudes = [np.sqrt(echo.snr) for echo in echoes]
    path_length = float(np.average(lengths, weights=amplitudes))
    path_length -= snapshots.range_shift * target.speed  # Range-Doppler coupling.

    geometry = target.angle.geometry
    position = geometry.target_positions(np.array(target.angle.deflection), path_length)
    return path_length - float(target.angle.panel_weights @ geometry.excess_path_lengths(position))


def _find_parent(
    targets: list[_Target],
    echo: Echo,
    whitened: WhitenedEcho,
    decoder: CovarianceDecoder,
    ego_speed: float,
) -> _Target | None:
    """The target of which this weaker echo is a part, if it is near one and came by its paths."""
    for target in targets:
        speed_index = int(np.abs(echo.speeds - target.speed).argmin())
        range_gate = _RANGE_GATE / 2 + 4 * target.extent(ego_speed)
        if (
            abs(echo.path_length - target.echo.path_length) < range_gate
            and abs(echo.speeds[speed_index] - target.speed) < _WALKING_SPEED
            and decoder.explained_share(target.angle, whitened, speed_index)
            > _MIN_PART_EXPLAINED_SHARE
        ):
            return target
    return None


def _merge_targets(targets: list[_Target], ego_speed: float) -> list[_Target]:
    """Make each target a part of the first stronger one that is the same road user."""
    merged: list[_Target] = []
    for target in targets:
        for stronger in merged:
            if _is_same_road_user(stronger, target, ego_speed):
                stronger.parts.extend([target.echo, *target.parts])
                break
        else:
            merged.append(target)
    return merged


def _is_same_road_user(first: _Target, second: _Target, ego_speed: float) -> bool:
    """Whether the two lie within one road user's extent, and are not known to differ in speed."""
    extent = first.extent(ego_speed)
    geometry = first.angle.geometry
    range_from_site = first.echo.path_length - float(length(geometry.radar_position))
    deflection_gate = max(0.6 * geometry.site.beam_step, 2 * extent / range_from_site)
    close_in_angle = abs(first.angle.deflection - second.angle.deflection) < deflection_gate
    close_in_range = (
        abs(first.echo.path_length - second.echo.path_length) < _RANGE_GATE + 3 * extent
    )

    speed_probability = min(first.angle.speed_probability, second.angle.speed_probability)
    speeds_differ = (
        speed_probability > _RESOLVED_SPEED_PROBABILITY
        and abs(first.speed - second.speed) > _WALKING_SPEED + extent
    )
    return bool(close_in_range and close_in_angle and not speeds_differ)


def _virtual_array(snapshots: Snapshots) -> VirtualArray:
    # The cache needs hashable arguments.
    tx = tuple(map(tuple, snapshots.tx_positions))
    rx = tuple(map(tuple, snapshots.rx_positions))
    return _cached_virtual_array(tx, rx, snapshots.wavelength)


@lru_cache(maxsize=4)
def _cached_virtual_array(
    tx: tuple[tuple[float, ...], ...], rx: tuple[tuple[float, ...], ...], wavelength: float
) -> VirtualArray:
    return VirtualArray(np.array(tx), np.array(rx), wavelength)
