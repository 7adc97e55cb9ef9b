"""Observations of every kind and age, to tracks."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, logit

from nlos_perception.core.arrays import Integer, Mask, Real
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import mahalanobis_squared, outer, to_complex, to_xy, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observations, Track, Tracks
from nlos_perception.tracking.evidence import Evidence
from nlos_perception.tracking.innovation import GATE, Pairs, pair_up
from nlos_perception.tracking.motion import ACCELERATION, POSITION, VELOCITY, transition
from nlos_perception.tracking.roster import KINDS, MAX_SOURCES, Roster

_FALSE_DENSITY = 0.002  # False observations in a square metre, among those of even confidence.
# An observation of less confidence starts no track, and keeps only a fast or a standing one going.
_WORTH_A_TRACK = 0.15
_UNMISTAKABLE = 6.0  # m/s. The ghosts of still things are slower.
_AGILITIES = np.array([1, 0.5, 0.7, 2.5])  # Of each kind, over that of an unknown one.
_DOUBTED_ODDS = 0.3  # Such a track is still published, but is too unsure to raise a warning.
_CROWDED = 8.0  # m
_MOST_ODDS = 6.0
# The least log odds a second that an overdue tentative track loses: in view, and in a faint reflection.
_FADE, _FLICKERING_FADE = 8.0, 3.0
_CLEAR = 0.6  # Confidence of an observation that is seldom missed
_CLEAR_FADE = 30.0
_NEW_SPEED = 10.0  # m/s RMS along each axis, of a road user that is seen for the first time
_PRESENT = 0.3  # s since its last observation, within which a track is surely still there
_RECENT = 1.0  # s for which a source is said to support a track


@dataclass(frozen=True, kw_only=True)
class Tracking(Parameters):
    """How observations become tracks."""

    agility: float = parameter(
        1.0,
        help="The RMS acceleration of a road user of unknown kind. It sets the process noise.",
        unit="m/s^2",
        low=0.05,
        high=20,
    )
    confirmation: float = parameter(
        0.99,
        help="The probability of existence at which a track is confirmed and published.",
        low=0.6,
        high=0.995,
    )
    coasting: float = parameter(
        0.8,
        help="How long a track is still published after its next observation was due.",
        unit="s",
        low=0.05,
        high=10,
    )
    memory: float = parameter(
        2.5,
        help="How long a track keeps its id after coasting ends, in case it is observed again.",
        unit="s",
        low=0,
        high=30,
    )
    max_delay: float = parameter(
        3.0,
        help="The longest delay with which an observation is still accepted.",
        unit="s",
        low=0,
        high=10,
    )
    max_tracks: int = parameter(
        400,
        help="The most tracks that are kept. Those least likely to exist are dropped first.",
        low=1,
        high=2000,
    )


class Tracker:
    """Its frame must be fixed to the ground, and must not jump."""

    def __init__(self, settings: Tracking | None = None, frame: str = "odom") -> None:
        self.settings, self.frame = settings or Tracking(), frame
        self.roster, self.stamp = Roster.blank(0), -np.inf
        self._sources: dict[str, float] = {}  # The newest stamp of each.
        self._last_id = 0

    def reset(self) -> None:
        """Drop every track. No id is given twice, so a reader cannot take a new track for an old one."""
        self.roster, self.stamp, self._sources = Roster.blank(0), -np.inf, {}

    def add(self, found: Observations, pose: Pose | None = None) -> None:
        """Predict, associate, update, start new tracks, and tidy up.

        ``pose`` is that of the observations' frame at their stamp, if it is not the tracker's.
        """
        period = self._admit(found)
        self._predict(found.stamp)
        if found.items:
            evidence, lag = Evidence.of(found, pose or Pose()), self.stamp - found.stamp
            pairs = pair_up(self.roster, evidence, lag, self.settings.agility)
            chosen = _assign(pairs, evidence, self.roster)
            self._update(pairs, chosen, evidence)
            present = (self.roster.ids > 0) & (self.roster.last_seen > self.stamp - _PRESENT)
            unexplained = evidence.confidence > _WORTH_A_TRACK
            unexplained[pairs.observations[chosen]] = False
            unexplained[pairs.observations[pairs.inside & present[pairs.tracks]]] = False
            born = self._start(evidence, np.flatnonzero(unexplained), lag)
            tracks = np.concatenate([pairs.tracks[chosen], born])
            observations = np.concatenate([pairs.observations[chosen], np.flatnonzero(unexplained)])
            self._note(tracks, observations, evidence, found.stamp, period)
            self._confirm()
            self._merge(tracks)
        self._prune()

    @property
    def published(self) -> Mask:
        return np.asarray((self.roster.ids > 0) & (self.roster.log_odds > 0))

    def tracks(self) -> Tracks:
        """Those that are confirmed, at the time of the newest observation."""
        roster = self.roster[self.published]
        recent = roster.seen > roster.last_seen[:, None] - _RECENT
        columns = zip(
            roster.ids.tolist(),
            expit(roster.log_odds).tolist(),
            roster.hidden.tolist(),
            [KINDS[kind] for kind in roster.kinds],
            roster.identities,
            [
                tuple(name for name, used in zip(self._sources, row, strict=False) if used)
                for row in recent.tolist()
            ],
            to_xyz(roster.places),
            to_xyz(roster.velocities),
            roster.covariances[:, :4, :4],
            np.where(roster.headings == 0, np.nan, np.angle(roster.headings)).tolist(),
            *roster.extents.T.tolist(),
            strict=True,
        )
        items = sorted((Track(*row) for row in columns), key=lambda track: track.id)
        return Tracks(self.stamp, self.frame, tuple(items))

    def _admit(self, found: Observations) -> float:
        """The time since the source's last frame."""
        previous, lag = self._sources.get(found.source, -np.inf), self.stamp - found.stamp
        if lag > self.settings.max_delay:
            raise InputError(f"observations from '{found.source}' came {lag:.1f} s late")
        if found.source not in self._sources and len(self._sources) == MAX_SOURCES:
            raise InputError(f"'{found.source}' is one source more than the limit of {MAX_SOURCES}")
        self._sources[found.source] = max(previous, found.stamp)
        return float(np.clip(found.stamp - previous, 0.1, 1.0)) if previous > -np.inf else 0.2

    def _predict(self, stamp: float) -> None:
        """Nothing says where a sensor can see, so a track fades with time and not with each miss."""
        roster, elapsed = self.roster, min(stamp - self.stamp, 60)
        if elapsed <= 0:
            return
        step, doubt = transition(elapsed)
        agility = self.settings.agility * _AGILITIES[roster.kinds]
        roster.means = roster.means @ step.T
        roster.covariances = (
            step @ roster.covariances @ step.T + agility[:, None, None] ** 2 * doubt
        )
        overdue = np.clip(stamp - roster.last_seen - roster.grace, 0, elapsed)
        fades = np.where(
            roster.ids, _MOST_ODDS / (self.settings.coasting * roster.maturity), roster.fades
        )
        roster.log_odds -= overdue * fades
        self.stamp = stamp

    def _update(self, pairs: Pairs, chosen: Integer, evidence: Evidence) -> None:
        roster, track = self.roster, pairs.tracks[chosen]
        roster.means[track] += (pairs.gains[chosen] @ pairs.misses[chosen, :, None])[..., 0]
        covariances = roster.covariances[track] - pairs.shrinkage[chosen]
        roster.covariances[track] = (covariances + covariances.swapaxes(1, 2)) / 2
        # A ghost repeats from frame to frame as faithfully as a road user does, so how well an
        # observation fits can add no more than its own confidence allows.
        seen = pairs.observations[chosen]
        confidence, hidden = evidence.confidence[seen], evidence.hidden[seen]
        support = np.clip(_log_ratio(pairs, evidence)[chosen], 0, -2.5 * np.log1p(-confidence))
        crowded = (roster.ids[track] == 0) & evidence.of_road_user[seen]
        support /= 1 + crowded * self._crowd(track, hidden) * (1 - confidence)
        floor = np.where(roster.ids[track], -1.0, -np.inf)  # A track that returns needs little.
        odds = np.maximum(roster.log_odds[track], floor)
        # A track that rests on doubtful observations alone is doubtful itself.
        others = np.delete(roster.seen[track], list(self._sources).index(evidence.source), axis=1)
        alone = evidence.of_road_user[seen] & (others.max(axis=1) < self.stamp - _PRESENT)
        doubted = np.where(alone, np.minimum(odds, _DOUBTED_ODDS), odds)
        roster.log_odds[track] = np.where(
            confidence > _WORTH_A_TRACK, np.minimum(odds + support, _MOST_ODDS), doubted
        )

    def _crowd(self, track: Integer, hidden: Mask) -> Real:
        """Tentative tracks nearby that move otherwise. Among many, some fit the next frame by chance.

        A reflection scatters its false observations more widely.
        """
        roster = self.roster
        rivals = np.flatnonzero((roster.ids == 0) & (roster.motions > 1))
        places, velocities = roster.places, roster.velocities
        near = np.abs(places[track, None] - places[rivals]) < _CROWDED * (1 + 2 * hidden[:, None])
        unlike = np.abs(velocities[track, None] - velocities[rivals]) > 0.3 * np.abs(
            velocities[track, None]
        )
        return np.asarray((near & unlike).sum(axis=1), float)

    def _start(self, evidence: Evidence, seen: Integer, lag: float) -> Integer:
        """A tentative track for each of these observations; their rows in the roster."""
        if not len(seen):
            return seen
        new, agility = Roster.blank(len(seen)), self.settings.agility
        legs, across = to_xy(evidence.legs[seen]), to_xy(1j * evidence.headings[seen])
        weights = (evidence.doppler_period[seen] == 0) / evidence.doppler_variance[seen]
        information = np.eye(2) / _NEW_SPEED**2 + outer(legs) * weights[:, None, None]
        information += outer(across) / (evidence.heading_variance[seen, None, None] * _NEW_SPEED**2)
        new.covariances[:, POSITION, POSITION] = evidence.covariances[seen]
        new.covariances[:, VELOCITY, VELOCITY] = doubt = np.linalg.inv(information)
        new.covariances[:, ACCELERATION, ACCELERATION] = agility**2 * np.eye(2)
        new.born[:] = self.stamp - lag
        new.origins = evidence.places[seen]
        new.means[:, POSITION] = to_xy(new.origins)
        new.means[:, VELOCITY] = (
            doubt @ (legs * (weights * evidence.doppler[seen])[:, None])[..., None]
        )[..., 0]
        step, growth = transition(lag)
        new.means = new.means @ step.T
        new.covariances = step @ new.covariances @ step.T + agility**2 * growth
        new.log_odds = np.minimum(logit(evidence.confidence[seen].clip(1e-3)), _MOST_ODDS)
        self.roster += new
        return np.arange(len(self.roster) - len(seen), len(self.roster))

    def _note(
        self, track: Integer, seen: Integer, evidence: Evidence, stamp: float, period: float
    ) -> None:
        """All that an observation tells of a road user besides its motion."""
        roster, hidden, partial = self.roster, evidence.hidden[seen], evidence.partial[seen]
        others = (
            roster.last_seen[track]
            + roster.grace[track]
            - np.maximum(roster.last_seen[track], stamp)
        )
        roster.grace[track] = np.maximum(period + self.stamp - stamp, others)
        np.maximum.at(roster.seen[:, list(self._sources).index(evidence.source)], track, stamp)
        np.maximum.at(roster.seen_hidden, track[hidden], stamp)
        np.maximum.at(roster.seen_directly, track[~hidden], stamp)
        roster.motions[track] = np.maximum(
            roster.motions[track] + np.where(evidence.of_road_user[seen], 1, -1), 0
        )
        roster.sightings[track] += 1
        folded = (evidence.doppler_period[seen] > 0) & ~hidden
        roster.folded_speeds[track] = np.where(folded, evidence.doppler[seen], np.nan)
        roster.fades[track] = np.select(
            [~hidden, evidence.confidence[seen] < _CLEAR], [_FADE, _FLICKERING_FADE], _CLEAR_FADE
        )
        roster.transmits[track] |= ~partial
        for row, index in zip(track[~partial], seen[~partial], strict=True):
            roster.identities[row] = evidence.identities[index] or roster.identities[row]

        sized = np.isfinite(evidence.size_variance[seen])
        row, index = track[sized & partial], seen[sized & partial]
        roster.spans[row] += (evidence.sizes[index, 0] - roster.spans[row]) * np.where(
            roster.spans[row], 0.15, 0.7
        )
        row, index = track[sized & ~partial], seen[sized & ~partial]
        roster.size_variance[row] = 1 / (
            1 / roster.size_variance[row] + 1 / evidence.size_variance[index]
        )
        shares = roster.size_variance[row] / evidence.size_variance[index]
        roster.sizes[row] += shares[:, None] * (evidence.sizes[index] - roster.sizes[row])

        velocities = roster.velocities[track]
        doubt = np.sqrt(roster.covariances[track, 2, 2] + roster.covariances[track, 3, 3])
        sure = np.abs(velocities) - 2 * doubt
        roster.top_speed[track] = np.maximum(0.995 * roster.top_speed[track], sure)
        measured = evidence.headings[seen] * np.where(
            (velocities * evidence.headings[seen].conj()).real < -doubt, -1, 1
        )
        kept = np.where(measured != 0, measured, roster.headings[track])
        roster.headings[track] = np.where(
            (sure > 0) & (measured == 0), np.exp(1j * np.angle(velocities)), kept
        )

    def _confirm(self) -> None:
        """Only what has moved, or transmits: a post is as real as a child, but is no road user."""
        roster = self.roster
        doubt = np.sqrt(roster.covariances[:, 2, 2] + roster.covariances[:, 3, 3])
        walks = roster.has_travelled & (np.abs(roster.velocities) > 0.3 + 2 * doubt)
        # Any two false observations fit a track if it is fast enough, so a fast one needs more.
        enough = 3 + (np.abs(roster.velocities) > _NEW_SPEED)
        moved = (roster.motions >= enough) | roster.transmits | (walks & (roster.sightings >= 5))
        ready = (roster.ids == 0) & moved & (roster.log_odds >= logit(self.settings.confirmation))
        roster.ids[ready] = self._last_id + 1 + np.arange(ready.sum())
        self._last_id += int(ready.sum())

    def _merge(self, fresh: Integer) -> None:
        """Two tracks of one body: the surer one's belief goes on under the older one's id."""
        roster = self.roster
        fresh, known = fresh[roster.ids[fresh] > 0], np.flatnonzero(roster.ids)
        lengths, places = roster.extents[:, 0], roster.places
        near = (
            np.abs(places[fresh, None] - places[known])
            < np.maximum(lengths[fresh, None], lengths[known]) + 3
        )
        first, second = np.nonzero(near & (fresh[:, None] != known))
        if not len(first):
            return
        one, other = fresh[first], known[second]
        for pair in np.column_stack([one, other])[_same_body(roster, one, other)]:
            if roster.ids[pair].all():
                doubts = roster.covariances[pair, 0, 0] + roster.covariances[pair, 1, 1]
                kept, dropped = pair[np.argsort(doubts, kind="stable")]
                roster.absorb(kept, dropped)

    def _prune(self) -> None:
        roster, settings = self.roster, self.settings
        unseen = self.stamp - roster.last_seen - roster.grace
        kept = np.where(
            roster.ids,
            unseen < (settings.coasting + settings.memory) * roster.maturity,
            (unseen < 0.4) & (roster.log_odds > -4.5),
        )
        if len(roster) > settings.max_tracks:
            kept[np.argsort(-roster.log_odds, kind="stable")[settings.max_tracks :]] = False
        if not kept.all():
            self.roster = roster[kept]


def _log_ratio(pairs: Pairs, evidence: Evidence) -> Real:
    """How much likelier each observation is to be of the track than to be false or new."""
    return np.asarray(
        pairs.log_density
        - np.log(_FALSE_DENSITY)
        + logit(evidence.confidence.clip(0.1, 0.9))[pairs.observations]
    )


def _assign(pairs: Pairs, evidence: Evidence, roster: Roster) -> Integer:
    """The likeliest pairs that use no track and no observation twice. Sure tracks choose first."""
    fast = np.abs(roster.velocities[pairs.tracks]) > _UNMISTAKABLE
    trusted = evidence.confidence[pairs.observations] > _WORTH_A_TRACK
    # Only what has come some way can have stopped; anything else here is a post or a parked car.
    arrived = (roster.ids > 0) & roster.has_travelled
    waiting = arrived[pairs.tracks] & ~evidence.of_road_user[pairs.observations]
    gated = np.flatnonzero((pairs.distances < GATE) & (trusted | fast | waiting))
    scores = (
        _log_ratio(pairs, evidence)[gated]
        + np.log(expit(roster.log_odds[pairs.tracks[gated]].clip(-3)))
        + 10
    )
    cells, shape = (pairs.tracks[gated], pairs.observations[gated]), (len(roster), len(evidence))
    table, which = np.zeros(shape), np.full(shape, -1)
    table[cells], which[cells] = np.maximum(scores, 1e-3), gated
    chosen = which[linear_sum_assignment(table, maximize=True)]
    return np.asarray(chosen[chosen >= 0])


def _same_body(roster: Roster, one: Integer, other: Integer) -> Mask:
    """They overlap, within their errors, and they move alike."""
    gaps = roster.means[one] - roster.means[other]
    spread = roster.covariances[one] + roster.covariances[other]
    larger = np.where(roster.extents[one, 0] > roster.extents[other, 0], one, other)
    headings = np.where(roster.headings[larger] == 0, 1, roster.headings[larger])
    local = to_xy((roster.places[one] - roster.places[other]) / headings)
    halves = 0.75 * roster.extents[larger]
    beyond = (local - local.clip(-halves, halves)) @ [1, 1j] * headings
    slack = (0.1 * np.abs(roster.velocities[larger]) + 0.1)[:, None, None] ** 2 * np.eye(2)
    distances = mahalanobis_squared(beyond, spread[:, POSITION, POSITION])
    distances += mahalanobis_squared(
        to_complex(gaps[:, VELOCITY]), spread[:, VELOCITY, VELOCITY] + slack
    )
    names = roster.identities[one], roster.identities[other]
    rivals = (names[0] != names[1]) & names[0].astype(bool) & names[1].astype(bool)
    return np.asarray((distances < GATE / 3) & ~rivals)
