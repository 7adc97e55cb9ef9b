"""One pass over a bag's clouds. It counts them all, and keeps an even sample of bounded size."""

import math
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from tqdm import tqdm

from nlos_perception.core.arrays import length
from nlos_perception.core.errors import NlosError
from nlos_perception.core.records import RadarCloud
from nlos_perception.io.bags import Bag
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.serialization import unpack
from nlos_perception.scene.cloud_faults import content_fault
from nlos_perception.scene.radar_settings import RadarList, with_x_forward

MAX_SAMPLES = 400  # of one radar
_MAX_POINTS = 150  # of one sample
_MAX_LANDMARKS = 60  # Among more, too many pairs match by chance.
_MAX_COLUMNS = 32
_MAX_RADARS = 32
_BASELINE = (
    0.3  # s between two scans that are matched. A car moves metres, and sees the same things.
)
_MAX_RECENT = 50  # clouds, for a recorder that gives them all the same time


@dataclass(frozen=True, eq=False)
class Sample:
    """A cloud, between two others that show how its points move."""

    received: float  # s
    cloud: RadarCloud
    earlier: RadarCloud
    later: RadarCloud


@dataclass
class FaultTally:
    reason: str
    count: int = 0
    longest: float = 0.0  # s without a break
    began: float = 0.0  # s, when the latest run began


@dataclass
class RadarLog:
    topic: str
    frame: str
    first: float  # s, when its first cloud was recorded
    last: float
    clouds: int = 0
    points: int = 0
    unstamped: int = 0
    longest_gap: float = 0.0  # s
    fields: list[str] = field(default_factory=list)
    faults: dict[str, FaultTally] = field(default_factory=dict)
    samples: list[Sample] = field(default_factory=list)
    _recent: deque[tuple[float, RadarCloud]] = field(default_factory=deque)
    _previous: RadarCloud | None = None
    _previous_fault: str = ""
    _stride: int = 1
    _offered: int = 0

    def add(self, received: float, cloud: RadarCloud) -> None:
        if cloud.stamp <= 0:
            self.unstamped += 1
            cloud = replace(cloud, stamp=received)
        self.clouds += 1
        self.points += len(cloud)
        self.longest_gap = max(self.longest_gap, received - self.last)
        self.last = received
        self.fields = self.fields or list(cloud.columns)
        if self._note_fault(received, cloud) in ("", "empty"):
            self._offer(received, cloud)

    def _note_fault(self, received: float, cloud: RadarCloud) -> str:
        """The speed and the unit of positions are not known yet, so they are judged later."""
        fault = content_fault(cloud, self._previous, None, math.inf)
        if fault:
            tally = self.faults.setdefault(fault.code, FaultTally(fault.reason))
            if fault.code != self._previous_fault:
                tally.began = received
            tally.count += 1
            tally.longest = max(tally.longest, received - tally.began)
        self._previous = cloud
        self._previous_fault = fault.code if fault else ""
        return self._previous_fault

    def _offer(self, received: float, cloud: RadarCloud) -> None:
        """Whenever the sample is full, every other one goes, and half as many are taken from then on."""
        recent = self._recent
        recent.append((received, cloud))
        while len(recent) > _MAX_RECENT or (
            len(recent) > 3 and abs(cloud.stamp - recent[1][1].stamp) >= _BASELINE
        ):
            recent.popleft()
        if self._offered % self._stride == 0:
            time, middle = recent[len(recent) // 2]
            self.samples.append(
                Sample(time, _thinned(middle), _landmarks(recent[0][1]), _landmarks(cloud))
            )
        self._offered += 1
        if len(self.samples) > MAX_SAMPLES:
            self.samples = self.samples[::2]
            self._stride *= 2


def read_radars(
    bag: Bag, codecs: Mapping[str, Codec], radars: RadarList
) -> tuple[list[RadarLog], Counter[str]]:
    """A log for each topic and frame, and the number of messages of each topic that were left out."""
    logs: dict[tuple[str, str], RadarLog] = {}
    unread: Counter[str] = Counter()
    total = sum(bag.counts[name] for name in codecs)
    messages = tqdm(
        bag.messages(codecs), "reading", total, unit=" clouds", leave=False, disable=None
    )
    for name, received, message in messages:
        topic = name.lstrip("/")
        try:
            cloud = unpack(codecs[name], message)
        except NlosError:
            unread[topic] += 1
            continue
        cloud = with_x_forward(cloud, radars.for_radar(topic, cloud.frame))
        key = (topic, cloud.frame)
        if key not in logs and len(logs) < _MAX_RADARS:
            logs[key] = RadarLog(*key, first=received, last=received)
        if key in logs:
            logs[key].add(received, cloud)
        else:
            unread[topic] += 1
    return [logs[key] for key in sorted(logs)], unread


def _thinned(cloud: RadarCloud) -> RadarCloud:
    names = [name for name in cloud.columns if name not in ("x", "y", "z")][:_MAX_COLUMNS]
    cloud = replace(cloud, columns={name: cloud.columns[name] for name in names})
    clear = np.flatnonzero(~cloud.ambiguous)
    return cloud[clear[:: max(math.ceil(len(clear) / _MAX_POINTS), 1)]]


def _landmarks(cloud: RadarCloud) -> RadarCloud:
    """Only the positions of the strongest points, which are seen again, or else of the nearest."""
    positions, strength = cloud.positions[~cloud.ambiguous], cloud.snr[~cloud.ambiguous]
    best = np.lexsort((length(positions), -np.nan_to_num(strength)))[:_MAX_LANDMARKS]
    return RadarCloud.of_positions(cloud.stamp, cloud.frame, positions[best])
