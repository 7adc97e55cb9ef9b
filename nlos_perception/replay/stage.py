"""The bag player: it plays a bag in lockstep, and keeps what the other stages make of it."""

import logging
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from tqdm import tqdm

from nlos_perception.core.errors import InputError, NlosError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.transforms import Transform
from nlos_perception.io.bags import Bag
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.navigation import ODOMETRY_CODEC
from nlos_perception.io.messages.serialization import Serialized, stamped, type_store, unpack
from nlos_perception.io.messages.standard import TRANSFORMS_CODEC
from nlos_perception.replay.contents import BagContents
from nlos_perception.replay.results import Results
from nlos_perception.runtime.stage import ClockOwner, Output, StageContext
from nlos_perception.runtime.topics import ANY_ODOMETRY, OBSERVATIONS, TF, TF_STATIC, Topic

log = logging.getLogger(__name__)

_LEAD = 0.25  # s by which transforms come early; live, a node would wait as long for them
_STEP = 0.02  # s
_MOST_OF_A_TOPIC, _MOST_IN_A_STEP = 6, 12
_NEVER = ("clock", "rosout", "parameter_events", "diagnostics", "lockstep/turn", "lockstep/done")


@dataclass(frozen=True, kw_only=True)
class PlayerSettings(Parameters):
    bag: str = parameter("", help="A rosbag2 folder or file, or a ROS 1 bag")
    loop: bool = parameter(False, help="Play it over and over")
    base_frame: str = parameter(
        "", help="The vehicle's frame; empty for base_link, or what stands for it"
    )
    others: bool = parameter(True, help="Also play the topics that no stage reads")
    motion: bool = parameter(True, help="Play its moving transforms, or its odometry as such")
    wheels: str = parameter("", help="A nav_msgs/Odometry topic to play for the SLAM")
    omit: tuple[str, ...] = parameter(
        (), help="Topics not to play, since a running node writes them"
    )
    omit_sources: tuple[str, ...] = parameter((), help="The same for sources of observations")
    out: str = parameter("", help="Folder for the result bag and scene.png; empty writes neither")
    csv: str = parameter("", help="File for the tracks; empty writes none")

    def check(self) -> None:
        if not self.bag:
            raise InputError("no bag is given: set 'bag'")


class BagPlayer(ClockOwner[PlayerSettings]):
    name = "bag_player"
    settings_type = PlayerSettings
    reads = Results.reads
    writes = (TF, TF_STATIC)

    def __init__(self, settings: PlayerSettings, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        self.contents = contents = BagContents(Bag(settings.bag), settings.base_frame)
        routes = self._other_routes() | contents.routes if settings.others else contents.routes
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
        self.results = Results(self.transforms, contents.base_frame, settings.out, settings.csv)

    def start(self) -> list[Output]:
        self.results.open()
        return [(TF_STATIC, tuple(self.contents.fixed.values()))] * bool(self.contents.fixed)

    def stop(self) -> None:
        self.results.abandon()

    def steps(self) -> Iterator[tuple[float, list[Output]]]:
        yield from self._play()
        while self.settings.loop:
            yield from self._play()

    def receive(self, topic: Topic, record: Any) -> list[Output]:
        self.results.add(topic, record)
        return super().receive(topic, record) if topic in self.writes else []

    def finish(self) -> str:
        return self.results.close(self.contents.bag.path.name)

    def _other_routes(self) -> dict[str, Topic]:
        contents, routes = self.contents, {}
        for name, kind in contents.bag.types.items():
            if kind not in type_store().types:
                log.warning("%s is not played: its type, %s, is unknown", name, kind)
            elif kind != TRANSFORMS_CODEC.type_name and name.lstrip("/") not in _NEVER:
                routes[name] = Topic(name.lstrip("/"), Codec(kind), "", bulky=True)
        return routes

    def _play(self) -> Iterator[tuple[float, list[Output]]]:
        """Messages wait in a queue while the transforms that follow them are read."""
        contents = self.contents
        motion = (
            {*contents.moving, *filter(None, [contents.odometry])}
            if self.settings.motion
            else set()
        )
        names = {*self.routes, *motion}
        total = sum(contents.bag.counts[name] for name in names)
        queue: deque[tuple[float, Topic, Serialized]] = deque()
        moves: list[Transform] = []
        for name, time, message in tqdm(
            contents.bag.messages(names),
            "playing",
            total,
            unit=" messages",
            mininterval=1,
            leave=False,
            disable=None,
        ):
            while queue and queue[0][0] < time - _LEAD:
                yield _step(queue, moves)
            if name in motion:
                moves += self._moves(name, time, message)
            if name in self.routes and not self._is_remade(self.routes[name], message):
                topic = self.routes[name]
                queue.append((time, topic, stamped(message, time) if topic.foreign else message))
            if len(moves) > 200 and not queue:
                yield time - _LEAD, [(TF, _drained(moves))]
        while queue:
            yield _step(queue, moves)

    def _moves(self, name: str, time: float, message: Serialized) -> tuple[Transform, ...]:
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

    def _is_remade(self, topic: Topic, message: Serialized) -> bool:
        with suppress(NlosError):  # The tracker will name a bad one.
            return (
                topic == OBSERVATIONS
                and unpack(topic.codec, message).source in self.settings.omit_sources
            )
        return False


def _step(
    queue: deque[tuple[float, Topic, Serialized]], moves: list[Transform]
) -> tuple[float, list[Output]]:
    """No more than the nodes' queues hold."""
    outputs: list[Output] = [(TF, _drained(moves))] if moves else []
    counts, first, now = Counter[Topic](), queue[0][0], queue[0][0]
    while queue and queue[0][0] <= first + _STEP and counts.total() < _MOST_IN_A_STEP:
        if counts[queue[0][1]] == _MOST_OF_A_TOPIC:
            break
        now, topic, message = queue.popleft()
        counts[topic] += 1
        outputs.append((topic, message))
    return now, outputs


def _drained(moves: list[Transform]) -> tuple[Transform, ...]:
    taken = tuple(moves)
    moves.clear()
    return taken
