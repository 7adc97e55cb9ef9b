"""What the picture of a drive needs, in memory that does not grow with the drive."""

from collections import Counter
from dataclasses import dataclass

from nlos_perception.view.moments import Event, Moment

_MAX_SAMPLES = 400  # moments in the overview, which is about 1000 pixels wide
_MAX_MARKS = 200  # events in the overview
MAX_HIGHLIGHTS = 6
_APART = 0.3  # s. Moments that are nearer than this look the same.


@dataclass(frozen=True)
class Highlight:
    """A moment that is worth a picture of its own. Without events, it has none."""

    moment: Moment
    event: Event | None = None


class DriveRecord:
    def __init__(self) -> None:
        self.samples: list[Moment] = []  # Evenly spaced, and without their points.
        self.marks: list[Event] = []  # The first warnings and faults, without their evidence.
        self.counts = Counter[str]()  # Of the events, by kind.
        self.last: Moment | None = None
        self._highlights: list[tuple[Event, Moment]] = []
        self._stride = 1
        self._count = 0

    def add(self, moment: Moment) -> None:
        self.last = moment
        if self._count % self._stride == 0:
            self.samples.append(_outline_of(moment))
        self._count += 1
        if len(self.samples) > _MAX_SAMPLES:
            self.samples = self.samples[::2]
            self._stride *= 2
        for event in moment.events:
            self.counts[event.kind] += 1
            if event.kind in ("warning", "fault") and len(self.marks) < _MAX_MARKS:
                self.marks.append(Event(event.kind, event.stamp, event.elapsed, event.track))
            if event.kind not in ("warning_end", "fault_end"):
                self._consider(event, moment)

    @property
    def highlights(self) -> list[Highlight]:
        """The most telling events in order of time, or else the last moment."""
        chosen = sorted(self._highlights, key=lambda pair: pair[0].elapsed)
        if not chosen and self.last:
            return [Highlight(self.last)]
        return [Highlight(moment, event) for event, moment in chosen]

    def _consider(self, event: Event, moment: Moment) -> None:
        candidates = sorted([*self._highlights, (event, moment)], key=lambda pair: _rank(pair[0]))
        kept: list[tuple[Event, Moment]] = []
        for candidate in candidates:
            if not any(_are_alike(candidate[0], other) for other, _ in kept):
                kept.append(candidate)
        self._highlights = kept[:MAX_HIGHLIGHTS]


def _outline_of(moment: Moment) -> Moment:
    return Moment(
        moment.stamp,
        moment.elapsed,
        moment.frame,
        ego=moment.ego,
        surfaces=moment.surfaces,
        tracks=moment.tracks,
        road_users=moment.road_users,
    )


def _rank(event: Event) -> int:
    """The lower, the more the event is worth seeing. Among equals, the earliest is kept."""
    is_hidden = bool(event.track and event.track.hidden)
    if event.kind == "birth":
        return 1 if is_hidden else 4
    return {"warning": 0, "fault": 2, "sighting": 3}[event.kind]


def _are_alike(first: Event, second: Event) -> bool:
    """Whether the two would give the same picture, or tell the same thing twice."""
    if abs(first.elapsed - second.elapsed) < _APART:
        return True
    if first.kind != second.kind:
        return False
    if first.track and second.track:
        return first.track.id == second.track.id
    return first.headline == second.headline
