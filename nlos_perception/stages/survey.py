"""What a bag holds that the stages can use. Topics are found by type, whatever their names."""

import logging
from dataclasses import replace

from nlos_perception.core.errors import NlosError
from nlos_perception.core.transforms import Transform
from nlos_perception.messages import codecs
from nlos_perception.messages.bags import Bag
from nlos_perception.messages.clouds import measures_doppler
from nlos_perception.messages.wire import unpack
from nlos_perception.stages import topics
from nlos_perception.stages.topics import Topic

log = logging.getLogger(__name__)

_ONE_OF_EACH = (
    *(topics.RADAR_RAW, topics.RADAR_SNAPSHOTS, topics.V2V_SAMPLES, topics.V2V_PATHS),
    *(topics.MIRROR_CAPTURE, topics.TRUTH),
)
_MERGED = (topics.RHS_SCAN, topics.OBSERVATIONS)  # Each message says which sensor it is from.
_RESULTS = (
    topics.METASURFACE_POINTS,
    topics.MIRROR_POINTS,
    topics.MIRROR_IMAGES,
    topics.RELAY_POINTS,
    topics.SLAM_MAP,
)
_LIDAR_POINTS = 3000
_FIRST_TRANSFORMS = 300


class Survey:
    def __init__(self, bag: Bag, base_frame: str = "") -> None:
        self.bag = bag
        # From the bag's names to the topics that they are played on.
        self.routes: dict[str, Topic] = {}
        self.frames: dict[Topic, str] = {}  # That the first message on each of those names.
        for topic in _ONE_OF_EACH + _MERGED:
            self._find_ours(topic)
        self.clouds, self.scans = self._find_radars()
        every = bag.topics(codecs.TRANSFORMS)
        self.moving = [name for name in every if not name.endswith("tf_static")]
        self.fixed = self._transforms([name for name in every if name not in self.moving], 10_000)
        self._moved = self._transforms(self.moving, _FIRST_TRANSFORMS)
        self.parents = {child: item.parent for child, item in (self.fixed | self._moved).items()}
        self.base_frame = base_frame or self._find_base()
        self.odometry_child = ""
        self.odom_frame, self.odometry = self._find_odometry()

    def has(self, topic: Topic) -> bool:
        return topic in self.routes.values()

    def places(self, frame: str) -> bool:
        return frame in self.parents or frame in self.parents.values()

    def _find_ours(self, topic: Topic) -> None:
        names = sorted(self.bag.topics(topic.codec), key=lambda name: not name.endswith(topic.name))
        if len(names) > 1 and topic not in _MERGED:
            log.warning(
                "%s has several topics like %s; reading %s", self.bag.path, topic.name, names[0]
            )
            names = names[:1]
        for name in names:
            self.routes[name] = topic
            self.frames[topic] = next(
                (each.header.frame_id for each in self.bag.first(name, 1)), ""
            )

    def _find_radars(self) -> tuple[list[str], list[str]]:
        """Not our own results; not lidars; and not the same radar in two forms."""
        remade = [topics.RADAR_POINTS, topics.RADAR_SCAN] * self.has(topics.RADAR_RAW)
        remade += [topics.RHS_POINTS] * self.has(topics.RHS_SCAN)
        skipped = tuple("/" + topic.name for topic in (*_RESULTS, *remade))
        firsts = {
            name: [each for each in self.bag.first(name, 20) if kind is codecs.SCAN or each.width]
            for kind in (codecs.CLOUD, codecs.SCAN)
            for name in self.bag.topics(kind)
            if not f"/{name}".endswith(skipped)
        }
        every = [name for name in self.bag.topics(codecs.CLOUD) if name in firsts]
        clouds = [
            name
            for name in every
            if not firsts[name] or measures_doppler(firsts[name][0]) or "radar" in name.lower()
        ]
        scans = [name for name in firsts if name not in every]
        if not (any(firsts[name] for name in clouds) or scans or remade):
            clouds = [
                name
                for name in every
                if all(each.width * each.height < _LIDAR_POINTS for each in firsts[name])
            ]
        frames = {each.header.frame_id for name in clouds for each in firsts[name]}
        scans = [
            name for name in scans if not frames & {each.header.frame_id for each in firsts[name]}
        ]
        for kind, names in ((topics.ANY_CLOUD, clouds), (topics.ANY_SCAN, scans)):
            for name in names:
                self.routes[name] = replace(kind, name=name.lstrip("/"))
                self.frames[self.routes[name]] = next(
                    (each.header.frame_id for each in firsts[name]), ""
                )
        return [name.lstrip("/") for name in clouds], [name.lstrip("/") for name in scans]

    def _transforms(self, names: list[str], count: int) -> dict[str, Transform]:
        """The latest for each child, among the first messages."""
        found = {}
        for _, (name, _, message) in zip(range(count), self.bag.messages(names), strict=False):
            try:
                for item in unpack(codecs.TRANSFORMS, message):
                    found[item.child.lstrip("/")] = replace(item, parent=item.parent.lstrip("/"))
            except NlosError as error:
                log.warning("%s: %s: %s", self.bag.path, name, error)
        return found

    def _find_base(self) -> str:
        """base_link, or else whatever the sensors are fixed to."""
        frame = next((frame for frame in self.frames.values() if frame in self.fixed), "")
        if self.places("base_link") or not frame:
            return "base_link"
        for _ in self.fixed:
            frame = self.fixed[frame].parent if frame in self.fixed else frame
        return frame

    def _find_odometry(self) -> tuple[str, str]:
        """The frame that the vehicle moves in; and the topic that says how, unless TF does."""
        chain = [self.base_frame]
        while chain[-1] in self.parents and len(chain) < 100:
            if chain[-1] in self._moved:
                return self.parents[chain[-1]], ""
            chain.append(self.parents[chain[-1]])
        for name in self.bag.topics(codecs.ODOMETRY):
            for first in self.bag.first(name, 1):
                if (
                    first.header.frame_id
                    and (first.child_frame_id or chain[-1]).lstrip("/") == chain[-1]
                ):
                    self.parents[chain[-1]] = first.header.frame_id.lstrip("/")
                    self.odometry_child = chain[-1]
                    return self.parents[chain[-1]], name
        return "odom" * ("odom" in chain), ""
