"""What each track was on, and so which tracks and warnings were false."""

from dataclasses import dataclass, field

import numpy as np

from nlos_perception.core.arrays import Mask
from nlos_perception.evaluation.frames import Frame
from nlos_perception.evaluation.matching import Matches


@dataclass
class TrackRecord:
    """A state is one track in one frame."""

    id: int
    start: float  # s
    position: complex  # m in the truth's frame, at the start
    end: float = np.nan  # s
    states: int = 0
    hidden_states: int = 0
    on_states: int = 0  # On any road user.
    ghost_states: int = 0  # On nobody, but on echoes that are labelled as a road user's ghosts.
    second_states: int = 0  # On a road user who had an older track too.
    first_warning: float = np.nan  # s
    warned_of: set[str] = field(default_factory=set)  # Those whom it was on during its warnings.
    on_course: bool = False  # One of them was on a collision course during a warning.


class TrackTally:
    def __init__(self) -> None:
        self.tracks: dict[int, TrackRecord] = {}

    def add(self, frame: Frame, matches: Matches, on_ghosts: Mask, on_course: set[str]) -> None:
        """``on_course`` names the road users who would hit the ego if neither changed its velocity."""
        on, second = matches.on, _second_tracks(matches)
        on_anyone = matches.on_anyone.tolist()
        for row, (track, position) in enumerate(zip(frame.tracks, frame.positions, strict=True)):
            if track.id not in self.tracks:
                self.tracks[track.id] = TrackRecord(track.id, frame.stamp, complex(position))
            record = self.tracks[track.id]
            record.end = frame.stamp
            record.states += 1
            record.hidden_states += track.hidden
            record.on_states += on_anyone[row]
            record.ghost_states += bool(on_ghosts[row]) and not on_anyone[row]
            record.second_states += bool(second[row])
            if track.id in frame.warned:
                names = {matches.users[column].name for column in np.flatnonzero(on[row])}
                record.first_warning = float(np.fmin(record.first_warning, frame.stamp))
                record.warned_of |= names
                record.on_course |= bool(names & on_course)


def _second_tracks(matches: Matches) -> Mask:
    """(track,) Each track belongs to its nearest road user, and of several the oldest is his first."""
    rows = np.flatnonzero(matches.on_anyone)
    second = np.zeros(len(matches.distances), bool)
    if len(rows):
        _, firsts = np.unique(matches.distances[rows].argmin(axis=1), return_index=True)
        second[np.delete(rows, firsts)] = True
    return second
