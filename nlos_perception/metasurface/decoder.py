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
from nlos_perception.metasurface.codeword import decode_codeword
from nlos_perception.metasurface.covariance import AngleEstimate, CovarianceDecoder
from nlos_perception.metasurface.direct_view import direct_log_evidence
from nlos_perception.metasurface.echoes import Echo, find_echoes
from nlos_perception.metasurface.likelihood import Evidence
from nlos_perception.metasurface.response import cached_response, deflection_spread
from nlos_perception.metasurface.site import Site
from nlos_perception.metasurface.view import View, refine_view
from nlos_perception.radar.dsp.angles import VirtualArray
from nlos_perception.radar.dsp.snapshots import Snapshots

_MIN_LOG_EVIDENCE = 15.0  # Against noise, which then passes less than once in 3 million tries.
_MIN_EXPLAINED, _PART_EXPLAINED = 0.7, 0.75
_MAX_BEARING = np.radians(60)
_MAX_DETUNING = 0.05  # Beyond this, the cells' phases are no longer the designed ones.
_MEMORY = 0.35  # s
_FADING, _MAX_CARRIED = 0.9, 8.0  # Of the log odds from one frame to the next.
_WALKING, _BODY_PER_SPEED = 2.0, 0.13  # m/s; m RMS for each m/s above that
_SAME_TARGET = 0.55  # m in range, if the angles agree too


class OutOfRegionError(NlosError):
    """The radar is where the site cannot be read, so nothing is known about its hidden region."""


@dataclass(frozen=True, kw_only=True)
class Decoding(Parameters):
    """How echoes become hidden targets."""

    method: str = parameter(
        "covariance",
        help="The default; the paper's, with its near-field table; or the paper's without",
        choices=("covariance", "paper", "paper_far_field"),
    )
    min_confidence: float = parameter(
        0.75, help="Least probability that a target is hidden, not in direct view", low=0, high=1
    )
    min_speed: float = parameter(
        0.0, help="Targets slower than this along the leg are left out", unit="m/s", low=0
    )
    refine_pose: bool = parameter(True, help="Correct the site's pose from the panels' own echo")
    cache: str = parameter("", help="Folder for each site's table; empty means the user's cache")


@dataclass(frozen=True, eq=False)
class _Target:
    echo: Echo
    angle: AngleEstimate
    log_odds: float  # Hidden against in direct view.
    parts: list[Echo] = field(default_factory=list)  # Weaker echoes of it: limbs, wheels, far ends.

    @property
    def speed(self) -> float:
        return float(self.echo.speeds[self.angle.speed])

    def body(self, ego_speed: float) -> float:
        """m RMS of its likely length. Nothing tells its class, but the faster ones are the longer."""
        return min(_BODY_PER_SPEED * max(abs(self.speed - ego_speed) - _WALKING, 0), 1.0)


@dataclass(frozen=True)
class _Verdict:
    stamp: float
    path: float
    speed: float
    log_odds: float  # Hidden against in direct view.


class MetasurfaceDecoder:
    """Decodes one site. It sees antenna samples, the site file and the radar's motion: no more."""

    def __init__(self, site: Site, settings: Decoding | None = None) -> None:
        self.site, self.settings = site, settings or Decoding()
        self._response = cached_response(site, self.settings.cache)
        self._verdicts: list[_Verdict] = []  # Newest first.

    def reset(self) -> None:
        """Forget the earlier frames."""
        self._verdicts = []

    def decode(
        self, snapshots: Snapshots, radar_pose: Pose, radar_velocity: Real | None = None
    ) -> list[Observation]:
        """The hidden targets, in the radar's frame. Raises `OutOfRegionError` rather than guess.

        ``radar_pose`` is in the site's frame, and ``radar_velocity`` (3,) on the site's axes.
        """
        self._check(snapshots, radar_pose)
        velocity = np.zeros(3) if radar_velocity is None else radar_velocity
        ego_speed = float(velocity @ unit(radar_pose.translation))
        view = View.from_pose(self.site, radar_pose)
        if self.settings.refine_pose:
            view = refine_view(view, snapshots, radar_pose.inverse().rotate(velocity))

        echoes = find_echoes(snapshots, view, ego_speed)
        if not echoes:
            return []
        if self.settings.method == "covariance":
            targets = self._by_covariance(echoes, view, snapshots, ego_speed)
        else:
            targets = self._by_codeword(echoes, view, snapshots, ego_speed)
        observations = [
            self._observe(target, snapshots, ego_speed) for target in _distinct(targets, ego_speed)
        ]
        return [seen for seen in observations if not abs(seen.doppler) < self.settings.min_speed]

    def _check(self, snapshots: Snapshots, radar_pose: Pose) -> None:
        site, position = self.site, radar_pose.translation
        if abs(snapshots.frequency / site.frequency - 1) > _MAX_DETUNING:
            raise InputError(
                f"the site '{site.name}' is made for {site.frequency / 1e9:.1f} GHz, and the radar "
                f"is at {snapshots.frequency / 1e9:.1f} GHz"
            )
        if not site.sensing_region.contains(position):
            raise OutOfRegionError(f"the radar is outside the sensing region of '{site.name}'")
        if unit(radar_pose.inverse().translation)[0] < np.cos(_MAX_BEARING):
            raise OutOfRegionError(f"the radar faces away from '{site.name}'")

    def _by_covariance(
        self, echoes: list[Echo], view: View, snapshots: Snapshots, ego_speed: float
    ) -> list[_Target]:
        decoder, array = CovarianceDecoder(self._response, view, snapshots), _array(snapshots)
        candidates: list[_Target] = []
        for echo in echoes:
            evidence = Evidence.of(echo)
            if owner := _owner(
                [known for known in candidates if self._in_beams(known.angle)],
                echo,
                evidence,
                decoder,
                ego_speed,
            ):
                owner.parts.append(echo)
                continue
            angle = decoder.decode(evidence, echo.path)
            if angle.log_evidence >= _MIN_LOG_EVIDENCE and angle.explained >= _MIN_EXPLAINED:
                # As a pair, someone behind two panels would pass for hidden; so one target must win.
                odds = angle.log_evidence + self._earlier_odds(echo, angle, snapshots)
                odds -= direct_log_evidence(evidence, array, view, echo.path, snapshots)
                pair = [_Target(echo, each, odds) for each in angle.pair]
                apart = pair and not _same(pair[0], pair[1], ego_speed)  # Not one long thing.
                candidates += pair if apart else [_Target(echo, angle, odds)]

        recent = [old for old in self._verdicts if 0 < snapshots.stamp - old.stamp < _MEMORY]
        self._verdicts = [
            _Verdict(snapshots.stamp, target.echo.path, target.speed, target.log_odds)
            for target in candidates
        ] + recent
        return [
            target
            for target in candidates
            if expit(target.log_odds) >= self.settings.min_confidence
            and self._in_beams(target.angle)
        ]

    def _earlier_odds(self, echo: Echo, angle: AngleEstimate, snapshots: Snapshots) -> float:
        """What the last sight of this echo said. In a beam that one panel lights, a hidden target
        looks much like an object behind that panel; on its way there, it did not."""
        for old in self._verdicts:
            gap = snapshots.stamp - old.stamp
            miss = abs(echo.path - old.path - old.speed * gap)
            change = abs(echo.speeds[angle.speed] - old.speed)
            if (
                0 < gap < _MEMORY
                and miss < _SAME_TARGET + snapshots.range_step
                and change < snapshots.fold / 2
            ):
                return float(np.clip(_FADING * old.log_odds, -_MAX_CARRIED, _MAX_CARRIED))
        return 0.0

    def _by_codeword(
        self, echoes: list[Echo], view: View, snapshots: Snapshots, ego_speed: float
    ) -> list[_Target]:
        table = self._response if self.settings.method == "paper" else None
        array, wavelength = _array(snapshots), snapshots.wavelength
        angles = [
            decode_codeword(echo, array, view, wavelength, ego_speed, table) for echo in echoes
        ]
        pairs = zip(echoes, angles, strict=True)
        return [_Target(echo, angle, np.nan) for echo, angle in pairs if angle]

    def _in_beams(self, angle: AngleEstimate) -> bool:
        """Sidelobes repeat, so an angle read from them could be any of several."""
        first, last = self.site.deflections[[0, -1]] + np.array([-1, 1]) * self.site.beam_step
        return bool(first < angle.deflection < last)

    def _observe(self, target: _Target, snapshots: Snapshots, ego_speed: float) -> Observation:
        echo, angle, view = target.echo, target.angle, target.angle.view
        speed, echoes = target.speed, [target.echo, *target.parts]
        paths, weights = np.transpose([(part.path, np.sqrt(part.snr)) for part in echoes])
        path = float(np.average(paths, weights=weights)) - snapshots.range_shift * speed
        detours = view.detours(view.targets(np.array(angle.deflection), path))
        path -= float(angle.path_weights @ detours)

        # The echo's centre is not the target's: speckle moves it over part of the target's size,
        # and of the spread of its paths. The panels' yaws do not average out over the cells either.
        own_depth = max(echo.depth**2 - snapshots.range_step**2 / 3, 0)
        # A narrow beam may also light just one end of a long road user.
        path_variance = (
            0.25 * own_depth + target.body(ego_speed) ** 2 + (snapshots.range_step / 4) ** 2
        )
        angle_variance = angle.variance + deflection_spread(self.site) ** 2 / 3
        position, covariance = view.locate(
            angle.deflection, path, np.array([angle_variance, path_variance])
        )
        covariance[2, 2] += 0.5**2  # The beams say nothing about height.

        measured = snapshots.loops > 1
        return Observation(
            position,
            covariance,
            hidden=True,
            confidence=float(expit(target.log_odds)),
            leg=unit(position - view.site_pose.translation),
            doppler=speed - ego_speed if measured else np.nan,
            doppler_variance=(
                (snapshots.fold / snapshots.loops) ** 2 / 4 + 0.1**2 + (0.02 * ego_speed) ** 2
            ),
            doppler_period=0.0 if angle.speed_probability > 0.95 else snapshots.fold,
        )


def _owner(
    targets: list[_Target],
    echo: Echo,
    evidence: Evidence,
    decoder: CovarianceDecoder,
    ego_speed: float,
) -> _Target | None:
    """The target of which this weaker echo is a part, if it is near one and came by its paths."""
    for target in targets:
        speed = int(np.abs(echo.speeds - target.speed).argmin())
        near = abs(echo.path - target.echo.path) < _SAME_TARGET / 2 + 4 * target.body(ego_speed)
        near &= abs(echo.speeds[speed] - target.speed) < _WALKING
        if near and decoder.explains(target.angle, evidence, speed) > _PART_EXPLAINED:
            return target
    return None


def _distinct(targets: list[_Target], ego_speed: float) -> list[_Target]:
    """Join targets that are closer in range and angle than one road user is large."""
    kept: list[_Target] = []
    for target in targets:
        if owner := next((other for other in kept if _same(other, target, ego_speed)), None):
            owner.parts.extend([target.echo, *target.parts])
        else:
            kept.append(target)
    return kept


def _same(one: _Target, other: _Target, ego_speed: float) -> bool:
    body, view = one.body(ego_speed), one.angle.view
    turn = abs(one.angle.deflection - other.angle.deflection)
    width = max(0.6 * view.site.beam_step, 2 * body / (one.echo.path - float(length(view.radar))))
    near = abs(one.echo.path - other.echo.path) < _SAME_TARGET + 3 * body and turn < width
    sure = min(one.angle.speed_probability, other.angle.speed_probability) > 0.95
    unlike = abs(one.speed - other.speed) > _WALKING + body
    return bool(near and not (sure and unlike))


def _array(snapshots: Snapshots) -> VirtualArray:
    positions = (
        tuple(map(tuple, side)) for side in (snapshots.tx_positions, snapshots.rx_positions)
    )
    return _cached_array(*positions, snapshots.wavelength)


@lru_cache(maxsize=4)
def _cached_array(tx: tuple[Real, ...], rx: tuple[Real, ...], wavelength: float) -> VirtualArray:
    return VirtualArray(np.array(tx), np.array(rx), wavelength)
