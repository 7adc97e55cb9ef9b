"""What a bag holds that the stages can use. Topics are found by type, whatever their names."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import replace

from nlos_perception.core.errors import InputError
from nlos_perception.core.transforms import Transform
from nlos_perception.io.bags import Bag
from nlos_perception.io.messages.clouds import CLOUD_CODEC, SCAN_CODEC
from nlos_perception.io.messages.navigation import ODOMETRY_CODEC
from nlos_perception.io.messages.serialization import register
from nlos_perception.replay.bag_frames import BagFrames
from nlos_perception.replay.radar_topics import RadarTopics
from nlos_perception.replay.topics import REPLAY_POINTS
from nlos_perception.runtime.parameter_files import read_mounts
from nlos_perception.runtime.registry import processing_stages
from nlos_perception.runtime.topics import (
    ANY_CLOUD,
    ANY_SCAN,
    TF,
    TF_STATIC,
    TRUTH,
    TRUTH_POINTS,
    Topic,
)
from nlos_perception.scene.radar_settings import RadarList

log = logging.getLogger(__name__)

RECOMPUTED = "it is a result, which a replay computes anew"


def mounts_in(parameter_files: Collection[str]) -> dict[str, Transform]:
    """The files' ``mounts``, by frame. A later file's replace an earlier one's."""
    mounts = {}
    for path in filter(None, parameter_files):
        for frame, mount in read_mounts(path).items():
            if mount.publish:
                child, parent = frame.lstrip("/"), mount.parent.lstrip("/")
                mounts[child] = replace(mount, parent=parent).transform(child, 0.0)
    return mounts


class BagContents:
    """The user's ``mounts`` replace the bag's.

    The ``named`` topics are radars, whatever they hold, and the ``priors`` never are.
    """

    def __init__(
        self,
        bag: Bag,
        base_frame: str = "",
        *,
        radars: RadarList | None = None,
        named: Collection[str] = (),
        mounts: Mapping[str, Transform] | None = None,
        priors: Collection[Topic] = (),
    ) -> None:
        self.bag = bag
        # From the bag's names to the topics that they are played on.
        self.routes: dict[str, Topic] = {}
        # The frame of the first message on each of those topics.
        self.frames: dict[Topic, str] = {}
        self.left_out: dict[str, str] = {}  # Topics that a stage could read, and why none does.
        self.given_mounts = dict(mounts or {})
        self.priors = self._find_priors(priors)  # Like the routes, for lidars and others' surfaces.
        self._stages = list(processing_stages().values())
        for topic in self._playable_topics():
            self._find_topic(topic)
        self.clouds, self.scans = self._find_radars(radars or RadarList(), named)
        self.tree = BagFrames(bag, self.frames.values(), base_frame, self.given_mounts)
        self.moving = self.tree.topics
        self.fixed = self.tree.fixed
        self.parents = dict(self.tree.parents)
        self.base_frame = self.tree.base_frame
        self.odometry_child = ""
        self.odom_frame, self.odometry = self._find_odometry()

    def why_unused(self, name: str) -> str:
        """Why no stage reads this topic of the bag."""
        kind = self.bag.types[name]
        if name in self.bag.unreadable:
            return self.bag.unreadable[name]
        if not self.bag.counts[name]:
            return "it has no messages"
        if name in self.left_out:
            return self.left_out[name]
        if kind == ODOMETRY_CODEC.type_name:
            if self.odom_frame:
                return f"the vehicle's motion is taken from {self.odometry or 'the transforms'}"
            return f"it does not give the pose of {self.base_frame}"
        written = (topic for stage in self._stages for topic in stage.writes)
        if any(kind == each.codec.type_name and _is_named(name, each) for each in written):
            return RECOMPUTED
        return "no stage reads it"

    def has(self, topic: Topic) -> bool:
        return topic in self.routes.values()

    def places(self, frame: str) -> bool:
        return frame in self.parents or frame in self.parents.values()

    def _find_priors(self, priors: Collection[Topic]) -> dict[str, Topic]:
        wanted = {topic.name.lstrip("/"): topic for topic in priors}
        found = {
            name: wanted[name.lstrip("/")] for name in self.bag.types if name.lstrip("/") in wanted
        }
        for name, topic in found.items():
            if self.bag.types[name] != topic.codec.type_name:
                kinds = f"{self.bag.types[name]}, and not {topic.codec.type_name}"
                raise InputError(f"{self.bag.path}: {name} is {kinds}")
        return found

    def _playable_topics(self) -> list[Topic]:
        """The inputs of every stage, apart from transforms and the radars of other vendors."""
        inputs = dict.fromkeys(topic for stage in self._stages for topic in stage.reads)
        return [
            topic
            for topic in (*inputs, TRUTH, TRUTH_POINTS)
            if not (topic.foreign or topic.derived or topic in (TF, TF_STATIC))
        ]

    def _find_topic(self, topic: Topic) -> None:
        """Our own types are recognised under any name. Another type could be anything."""
        of_type = self.bag.topics(topic.codec)
        names = [name for name in of_type if _is_named(name, topic)]
        if topic.codec.type_name.startswith("nlos_perception/") or topic.codec.definitions:
            names += [name for name in of_type if name not in names]
        if len(names) > 1 and not topic.multi_sensor:
            log.warning(
                "%s has several topics like %s; reading %s", self.bag.path, topic.name, names[0]
            )
            self.left_out |= dict.fromkeys(names[1:], f"{names[0]} is read instead")
            names = names[:1]
        for name in names:
            register(topic.codec)
            self.routes[name] = topic
            headers = [each.header for each in self.bag.first(name, 1) if hasattr(each, "header")]
            self.frames[topic] = headers[0].frame_id if headers else ""

    def _computed_points(self) -> tuple[list[Topic], list[Topic]]:
        """The clouds that are results and no radar's, and those that come from samples in the bag."""
        results, remade = [REPLAY_POINTS], []
        for stage in self._stages:
            points = [topic for topic in stage.writes if topic.codec in (CLOUD_CODEC, SCAN_CODEC)]
            if stage.radar_points is None:
                results += points
            elif any(map(self.has, stage.reads)):
                remade += points
        return results, remade

    def _find_radars(
        self, settings: RadarList, named: Collection[str]
    ) -> tuple[list[str], list[str]]:
        """The topics of clouds and of scans, without lidars, objects or one radar in two forms."""
        results, remade = self._computed_points()
        computed = [
            name
            for name in self.bag.types
            if any(_is_named(name, topic) for topic in (*results, *remade))
        ]
        labels = [name for name in self.bag.types if _is_named(name, TRUTH_POINTS)]
        radars = RadarTopics(
            self.bag,
            [*computed, *labels, *self.priors],
            settings,
            named,
            has_raw_radar=bool(remade),
        )
        self.left_out |= dict.fromkeys(computed, RECOMPUTED) | radars.left_out
        for kind, names in ((ANY_CLOUD, radars.clouds), (ANY_SCAN, radars.scans)):
            for name in names:
                self.routes[name] = replace(kind, name=name.lstrip("/"))
                self.frames[self.routes[name]] = radars.frames[name]
        clouds = [name.lstrip("/") for name in radars.clouds]
        return clouds, [name.lstrip("/") for name in radars.scans]

    def _find_odometry(self) -> tuple[str, str]:
        """The frame that the vehicle moves in; and the topic that says how, unless TF does."""
        chain = self.tree.ancestry(self.base_frame)
        for frame in chain:
            if frame in self.tree.moved:
                return self.parents[frame], ""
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


def _is_named(name: str, topic: Topic) -> bool:
    """Whether a name in the bag is this topic's, in any namespace."""
    return f"/{name}".endswith(f"/{topic.name}")
