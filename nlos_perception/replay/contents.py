"""What a bag holds that the stages can use. Topics are found by type, whatever their names."""

import logging
from dataclasses import replace

from nlos_perception.core.errors import NlosError
from nlos_perception.core.transforms import Transform
from nlos_perception.io.bags import Bag
from nlos_perception.io.messages.clouds import CLOUD_CODEC, SCAN_CODEC, measures_doppler
from nlos_perception.io.messages.navigation import ODOMETRY_CODEC
from nlos_perception.io.messages.serialization import register, unpack
from nlos_perception.io.messages.standard import TRANSFORMS_CODEC
from nlos_perception.runtime.registry import processing_stages
from nlos_perception.runtime.topics import (
    ANY_CLOUD,
    ANY_SCAN,
    TF,
    TF_STATIC,
    TRUTH,
    Topic,
)

log = logging.getLogger(__name__)

_LIDAR_POINTS = 3000
_FIRST_TRANSFORMS = 300


class BagContents:
    def __init__(self, bag: Bag, base_frame: str = "") -> None:
        self.bag = bag
        # From the bag's names to the topics that they are played on.
        self.routes: dict[str, Topic] = {}
        self.frames: dict[
            Topic, str
        ] = {}  # The frame of the first message on each of those topics.
        self._stages = list(processing_stages().values())
        for topic in self._playable_topics():
            self._find_topic(topic)
        self.clouds, self.scans = self._find_radars()
        every = bag.topics(TRANSFORMS_CODEC)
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

    def _playable_topics(self) -> list[Topic]:
        """The inputs of every stage, apart from transforms and the radars of other vendors."""
        inputs = dict.fromkeys(topic for stage in self._stages for topic in stage.reads)
        return [
            topic
            for topic in (*inputs, TRUTH)
            if not (topic.foreign or topic.derived or topic in (TF, TF_STATIC))
        ]

    def _find_topic(self, topic: Topic) -> None:
        """Our own types are recognised under any name. Another type could be anything."""
        of_type = self.bag.topics(topic.codec)
        names = [name for name in of_type if f"/{name}".endswith(f"/{topic.name}")]
        if topic.codec.type_name.startswith("nlos_perception/") or topic.codec.definitions:
            names += [name for name in of_type if name not in names]
        if len(names) > 1 and not topic.multi_sensor:
            log.warning(
                "%s has several topics like %s; reading %s", self.bag.path, topic.name, names[0]
            )
            names = names[:1]
        for name in names:
            register(topic.codec)
            self.routes[name] = topic
            headers = [each.header for each in self.bag.first(name, 1) if hasattr(each, "header")]
            self.frames[topic] = headers[0].frame_id if headers else ""

    def _computed_points(self) -> tuple[list[Topic], list[Topic]]:
        """The clouds that are results and no radar's, and those that come from samples in the bag."""
        results, remade = [], []
        for stage in self._stages:
            points = [topic for topic in stage.writes if topic.codec in (CLOUD_CODEC, SCAN_CODEC)]
            if stage.radar_points is None:
                results += points
            elif any(map(self.has, stage.reads)):
                remade += points
        return results, remade

    def _find_radars(self) -> tuple[list[str], list[str]]:
        """The topics of clouds and of scans, without lidars or one radar in two forms."""
        results, remade = self._computed_points()
        skipped = tuple("/" + topic.name for topic in (*results, *remade))
        firsts = {
            name: [each for each in self.bag.first(name, 20) if kind is SCAN_CODEC or each.width]
            for kind in (CLOUD_CODEC, SCAN_CODEC)
            for name in self.bag.topics(kind)
            if not f"/{name}".endswith(skipped)
        }
        every = [name for name in self.bag.topics(CLOUD_CODEC) if name in firsts]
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
        for kind, names in ((ANY_CLOUD, clouds), (ANY_SCAN, scans)):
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
                for item in unpack(TRANSFORMS_CODEC, message):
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
        for name in self.bag.topics(ODOMETRY_CODEC):
            for first in self.bag.first(name, 1):
                if (
                    first.header.frame_id
                    and (first.child_frame_id or chain[-1]).lstrip("/") == chain[-1]
                ):
                    self.parents[chain[-1]] = first.header.frame_id.lstrip("/")
                    self.odometry_child = chain[-1]
                    return self.parents[chain[-1]], name
        return ("odom" if "odom" in chain else ""), ""
