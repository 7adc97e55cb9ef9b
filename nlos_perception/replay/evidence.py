"""What a track rests on, guessed from where things lay.

The tracker does not publish which observations it gave to which track. So whatever lay near the
track is taken to support it. That can include something that the tracker gave to a neighbour, or
refused. Only `_is_near` makes this guess.
"""

from collections.abc import Sequence

import numpy as np

from nlos_perception.core.arrays import Mask, Real, length
from nlos_perception.core.records import Track
from nlos_perception.core.surfaces import Surface
from nlos_perception.view.moments import Evidence, Moment, Observed, no_paths, no_points
from nlos_perception.view.reflections import reflecting

EVIDENCE_SPAN = 2.0  # s before an event, from which its evidence is taken
_MARGIN = 1.6  # m beyond a track's ends. The relay joins points this far apart into one road user.


def evidence_for(track: Track, stamp: float, moments: Sequence[Moment]) -> Evidence:
    """The evidence for a track as it was at ``stamp`` (s), in the moments that led up to it."""
    history = []
    observations: list[Observed] = []
    points, verdicts, paths = [no_points()], [np.zeros(0, int)], [no_paths()]
    walls: dict[int, Surface] = {}
    state, state_stamp = track, stamp
    # Going backwards, the track's first state stands in for it in the moments before its birth.
    for moment in reversed(moments):
        earlier = next((each for each in moment.tracks if each.id == track.id), None)
        if earlier and moment.tracks_stamp <= stamp:
            state, state_stamp = earlier, moment.tracks_stamp
            history.append(state.position)

        lags = moment.observed_stamps - state_stamp
        near = _is_near(state, moment.observed_places, lags) & (moment.observed_stamps <= stamp)
        if not near.any():
            continue
        observations[:0] = [moment.observations[index] for index in np.flatnonzero(near)]

        lag = lags[near].mean()
        near = _is_near(state, moment.moving_points, lag)
        points.append(moment.moving_points[near])
        verdicts.append(moment.verdicts[near])
        if not len(moment.paths):
            continue
        near = _is_near(state, moment.paths[:, 0], lag) | _is_near(state, moment.paths[:, 2], lag)
        paths.append(moment.paths[near])
        for wall in reflecting(moment.surfaces, moment.paths[near]):
            walls.setdefault(wall.id, wall)
    return Evidence(
        history=np.reshape(history[::-1], (-1, 3)),
        observations=tuple(observations),
        points=np.concatenate(points),
        verdicts=np.concatenate(verdicts),
        paths=_distinct(np.concatenate(paths[::-1])),
        walls=tuple(walls.values()),
    )


def _distinct(paths: Real) -> Real:
    """Each path once, in the same order. A drawing can last for several moments."""
    _, firsts = np.unique(paths.reshape(-1, 9), axis=0, return_index=True)
    return paths[np.sort(firsts)]


def _is_near(track: Track, places: Real, lags: Real | float) -> Mask:
    """Whether each place (place, 3) is within reach of the track, ``lags`` seconds after its state."""
    expected = track.position + np.multiply.outer(lags, track.velocity)
    return np.asarray(length((places - expected)[:, :2]) < track.length / 2 + _MARGIN)
