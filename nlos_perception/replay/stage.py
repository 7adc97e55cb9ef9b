"""The bag player: it plays a bag in lockstep, and keeps what the other stages make of it."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from tqdm import tqdm

from nlos_perception.core.errors import InputError, NlosError, error_context, printable
from nlos_perception.core.parameters import parameter
from nlos_perception.core.transforms import Transform
from nlos_perception.io.bags import Bag
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.navigation import ODOMETRY_CODEC
from nlos_perception.io.messages.serialization import Serialized, parse, type_store, unpack
from nlos_perception.io.messages.standard import TRANSFORMS_CODEC
from nlos_perception.replay.bag_frames import TransformFilter
from nlos_perception.replay.contents import RECOMPUTED, BagContents, mounts_in
from nlos_perception.replay.recorder import Recorder
from nlos_perception.replay.results import Results
from nlos_perception.replay.steps import Step, in_steps
from nlos_perception.replay.timing import BagMessage, StampCheck
from nlos_perception.replay.topic_report import topic_report
from nlos_perception.runtime.stage import ClockOwner, Output, Packed, StageContext
from nlos_perception.runtime.timekeeper import MAX_DELAY
from nlos_perception.runtime.topics import (
    ANY_CLOUD,
    ANY_ODOMETRY,
    ANY_SCAN,
    OBSERVATIONS,
    SOURCE_STATUS,
    TF,
    TF_STATIC,
    TRUTH,
    TRUTH_POINTS,
    Topic,
)
from nlos_perception.scene.radar_settings import RadarList
from nlos_perception.slam.topics import SLAM_ODOMETRY
from nlos_perception.surfaces.topics import PriorTopics

log = logging.getLogger(__name__)

_NEVER_PLAYED = (
    "clock",
    "rosout",
    "parameter_events",
    "diagnostics",
    "lockstep/turn",
    "lockstep/done",
)


@dataclass(frozen=True, kw_only=True)
class PlayerSettings(RadarList, PriorTopics):
    bag: str = parameter("", help="The bag to play: a rosbag2 folder or file, or a ROS 1 bag.")
    loop: bool = parameter(False, help="Start the bag again whenever it ends.")
    base_frame: str = parameter(
        "",
        help="The vehicle's frame. If it is empty, it is base_link or whatever the sensors are fixed to.",
    )
    others: bool = parameter(True, help="Also play the topics that no node reads.")
    motion: bool = parameter(
        True, help="Play the bag's moving transforms, or else its odometry as transforms."
    )
    wheels: str = parameter("", help="The name of a nav_msgs/Odometry topic to play for the SLAM.")
    omit: tuple[str, ...] = parameter(
        (), help="These topics are not played, because a running node writes them."
    )
    omit_sources: tuple[str, ...] = parameter(
        (), help="The observations of these sources are not played."
    )
    radar_topics: tuple[str, ...] = parameter(
        (), help="These topics are played as radars. If none is given, the radars are found."
    )
    mount_files: tuple[str, ...] = parameter(
        (), help="The mounts in these parameter files replace those in the bag."
    )
    notes: tuple[str, ...] = parameter((), help="These lines are added to the report.")
    out: str = parameter(
        "", help="The folder for the result bag and scene.png. If it is empty, neither is written."
    )
    csv: str = parameter(
        "", help="The file for the table of tracks. If it is empty, none is written."
    )
    events: str = parameter(
        "", help="The file for the table of events. If it is empty, none is written."
    )
    max_delay: float = parameter(
        MAX_DELAY,
        help="A message that was recorded longer than this after its stamp is refused.",
        unit="s",
        low=MAX_DELAY,
        high=60,
    )

    def check(self) -> None:
        if not self.bag:
            raise InputError("no bag is given: set 'bag'")


class BagPlayer(ClockOwner[PlayerSettings]):
    name = "bag_player"
    settings_type = PlayerSettings
    reads = tuple(dict.fromkeys((*Results.reads, *Recorder.reads, ANY_CLOUD, ANY_SCAN)))
    writes = (TF, TF_STATIC, SOURCE_STATUS)
    stores_messages = True

    def __init__(self, settings: PlayerSettings, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        self.contents = contents = BagContents(
            Bag(settings.bag),
            settings.base_frame,
            radars=settings,
            named=settings.radar_topics,
            mounts=mounts_in(settings.mount_files),
            priors=settings.prior_topics,
        )
        self._unused = self._passed_over()
        routes = {name: to for name, to in contents.routes.items() if name not in self._unused}
        if settings.others:
            routes = self._other_routes() | routes
        routes |= contents.priors
        if settings.wheels:
            known = {name.lstrip("/"): name for name in contents.bag.topics(ODOMETRY_CODEC)}
            if settings.wheels not in known:
                raise InputError(
                    f"{settings.bag}: it has no nav_msgs/Odometry on '{settings.wheels}'"
                )
            routes = routes | {known[settings.wheels]: replace(ANY_ODOMETRY, name=settings.wheels)}
        self.routes = {
            name: topic
            for name, topic in routes.items()
            if topic == OBSERVATIONS or topic.name not in settings.omit
        }
        self.outputs = (*self.writes, *dict.fromkeys(self.routes.values()))
        recorder = Recorder(
            self.transforms,
            contents.base_frame,
            settings,
            self._radar_topics(),
            out=settings.out,
            events=settings.events,
            reserved_frames=("map",) if SLAM_ODOMETRY.name in settings.omit else (),
        )
        self.results = Results(self.transforms, contents.base_frame, recorder, settings.csv)
        self.inputs = tuple(dict.fromkeys((*Results.reads, *recorder.inputs)))

    def start(self) -> list[Output]:
        self.results.open()
        static = tuple(self.contents.fixed.values())
        return [(TF_STATIC, static)] if static else []

    def stop(self) -> None:
        self.results.abandon()

    def reset(self) -> None:
        self.results.recorder.reset()  # Its last moment needs the transforms from before the jump.
        super().reset()
        self.results.restart()

    def stamp_offset(self, topic: Topic, record: Any) -> float:
        return self.results.recorder.stamp_offset(topic, record)

    def steps(self) -> Iterator[Step]:
        yield from self._play()
        while self.settings.loop:
            yield from self._play()

    def receive(self, topic: Topic, record: Any) -> list[Output]:
        message = None
        if isinstance(record, Packed):
            record, message = record.record, record.message
        self.results.add(topic, record, message)
        return super().receive(topic, record) if topic in (TF, TF_STATIC) else []

    def finish(self) -> str:
        refusals = [
            f"{printable(reason)} ({count} of its messages)"
            for count, reason in self.health.refusals.values()
        ]
        topics = topic_report(self.contents, self._purposes(), self._unused)
        with error_context(self.contents.bag.path):
            results = self.results.close(self.contents.bag.path.name)
        return "\n".join([topics, *filter(None, self.settings.notes), *refusals, results])

    def _radar_topics(self) -> list[Topic]:
        """The radars that are played, and those whose points a node makes from their samples."""
        kinds = (ANY_CLOUD.codec, ANY_SCAN.codec)
        played = {
            topic.name: topic
            for topic in self.routes.values()
            if topic.foreign and topic.codec in kinds
        }
        made = [name for name in self.settings.radar_topics if name in self.settings.omit]
        return [*played.values(), *(replace(ANY_CLOUD, name=name) for name in made)]

    def _passed_over(self) -> dict[str, str]:
        """The stages' inputs that are not played as such, and why."""
        reasons = {}
        chosen = self.settings.radar_topics
        for name, topic in self.contents.routes.items():
            if topic != OBSERVATIONS and topic.name in self.settings.omit:
                reasons[name] = RECOMPUTED
            elif topic.foreign and any(chosen) and topic.name not in chosen:
                reasons[name] = "the settings choose other radars"
        return reasons

    def _purposes(self) -> dict[str, str]:
        """What each topic that is used is used as."""
        contents = self.contents
        purposes = dict.fromkeys(contents.bag.topics(TRANSFORMS_CODEC), "transforms")
        if contents.odometry:
            purposes[contents.odometry] = "the vehicle's motion"
        for name, topic in self.routes.items():
            if topic.codec == ODOMETRY_CODEC:
                purposes[name] = "the wheels' odometry"
            elif name in contents.priors:
                purposes[name] = "a source of walls"
            elif topic in (TRUTH, TRUTH_POINTS):
                purposes[name] = "the ground truth"
            elif topic.codec.decode:
                purposes[name] = "a radar" if topic.foreign else f"the input {topic.name}"
        return purposes

    def _other_routes(self) -> dict[str, Topic]:
        contents, routes = self.contents, {}
        for name, kind in contents.bag.types.items():
            if name in contents.bag.unreadable:
                log.warning("%s is not played: %s", name, contents.bag.unreadable[name])
            elif kind not in type_store().types:
                log.warning("%s is not played: its type, %s, is unknown", name, kind)
            elif kind != TRANSFORMS_CODEC.type_name and name.lstrip("/") not in _NEVER_PLAYED:
                routes[name] = Topic(name.lstrip("/"), Codec(kind), "", bulky=True)
        return routes

    def _play(self) -> Iterator[Step]:
        check = StampCheck(self.health, self.settings.max_delay, self.settings)
        with error_context(self.contents.bag.path):
            yield from in_steps(check.accepted(self._messages()))

    def _messages(self) -> Iterator[BagMessage]:
        contents, bag = self.contents, self.contents.bag
        played = TransformFilter(contents.tree, contents.given_mounts, motion=self.settings.motion)
        motion = set(contents.moving) if played.passes_any else set()
        if self.settings.motion and contents.odometry:
            motion.add(contents.odometry)
        names = {*self.routes, *motion}
        progress = tqdm(
            bag.messages(names),
            "playing",
            total=sum(bag.counts[name] for name in names),
            unit=" messages",
            mininterval=1,
            leave=False,
            disable=None,
        )
        for name, received, message in progress:
            if self._is_damaged(name, message):
                continue
            if name in motion:
                transforms = self._transforms_in(name, received, message)
                yield BagMessage(received, TF, tuple(filter(played.passes, transforms)))
            if name in self.routes and not self._is_recomputed(self.routes[name], message):
                yield BagMessage(received, self.routes[name], message)

    def _is_damaged(self, name: str, message: Serialized) -> bool:
        """DDS would drop such a message, and in lockstep its reader would wait for it in vain."""
        if name in self.routes and not self.routes[name].codec.decode:
            return not message.data  # No stage reads it, so it is not worth parsing.
        try:
            parse(self.contents.bag.types[name], message)
        except InputError as error:
            count, reason = self.health.refusals.get(name, (0, f"{name} is damaged: {error}"))
            if not count:
                log.warning("%s", reason)
            self.health.refusals[name] = (count + 1, reason)
            self.health.counts["rejected"] += 1
            return True
        return False

    def _transforms_in(self, name: str, time: float, message: Serialized) -> tuple[Transform, ...]:
        try:
            if name != self.contents.odometry:
                return tuple(unpack(TRANSFORMS_CODEC, message))
            odometry = unpack(ODOMETRY_CODEC, message)
            return (
                Transform(
                    odometry.stamp or time,
                    odometry.frame,
                    self.contents.odometry_child,
                    odometry.pose,
                ),
            )
        except NlosError as error:
            self.health.counts["rejected"] += 1
            self.report_rejection(name, error)
            return ()

    def _is_recomputed(self, topic: Topic, message: Serialized) -> bool:
        with suppress(NlosError):  # The tracker will name a bad one.
            return (
                topic == OBSERVATIONS
                and unpack(topic.codec, message).source in self.settings.omit_sources
            )
        return False
