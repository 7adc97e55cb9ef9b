"""A bag's frames: where the sensors are mounted, and which frame is the vehicle's."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from nlos_perception.core.errors import InputError, NlosError
from nlos_perception.core.transforms import Transform
from nlos_perception.io.bags import Bag
from nlos_perception.io.messages.serialization import parse
from nlos_perception.io.messages.standard import TRANSFORMS_CODEC, decode_transforms

log = logging.getLogger(__name__)

_MAX_STATIC_MESSAGES = 10_000
_RUN = 300  # messages. Even a slow publisher on a busy /tf has one among so many.
_WORLD_FRAMES = ("odom", "map", "world", "earth", "utm")  # REP-105's, and two common others.
_ROUNDING = 1e-6  # m, and parts of a quaternion: what single precision loses of a mount.


class BagFrames:
    """``given`` are the user's mounts, by child. They replace what the bag says of those frames."""

    def __init__(
        self,
        bag: Bag,
        sensors: Collection[str],
        base_frame: str,
        given: Mapping[str, Transform],
    ) -> None:
        self._bag = bag
        every = bag.topics(TRANSFORMS_CODEC)
        self.topics = [name for name in every if not name.endswith("tf_static")]
        self.fixed = self._static([name for name in every if name not in self.topics])
        self.moved: dict[str, Transform] = {}  # The first sample of each child on /tf.
        self._varying: set[str] = set()
        self._sample_moving()
        for child, mount in given.items():
            self.fixed[child] = mount
            self.moved.pop(child, None)
        self.parents = {child: item.parent for child, item in (self.fixed | self.moved).items()}
        for child in given:
            if self.parents.get(self.ancestry(child)[-1]) == child:
                raise InputError(f"{bag.path}: the mount of '{child}' would close a loop of frames")
        self.base_frame = base_frame or self._find_base([frame.lstrip("/") for frame in sensors])
        # Many launch files repeat a mount on /tf, as ROS 1's static_transform_publisher does.
        self.repeated = {
            child: item
            for child, item in self.moved.items()
            if child not in self._varying and self.is_on_vehicle(child)
        }
        self.fixed |= self.repeated
        self.moved = {
            child: item for child, item in self.moved.items() if child not in self.repeated
        }

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on to the root or to the end of a loop."""
        chain = [frame]
        while chain[-1] in self.parents and self.parents[chain[-1]] not in chain:
            chain.append(self.parents[chain[-1]])
        return chain

    def is_on_vehicle(self, child: str) -> bool:
        """Whether the transform of this child places a part of the vehicle on the vehicle."""
        body = [self.base_frame]
        for frame in self.ancestry(self.base_frame)[:-1]:
            if not self._is_rigid(frame):
                break
            body.append(self.parents[frame])
        return body[-1] in self.ancestry(child)[1:]

    def _is_rigid(self, child: str) -> bool:
        """A vehicle that stands still in the world is not mounted on it."""
        in_world = self.parents[child].lower().rpartition("/")[2].startswith(_WORLD_FRAMES)
        return not in_world and child not in self._varying

    def _find_base(self, sensors: list[str]) -> str:
        """base_link, or else whatever the sensors are fixed to."""
        frame = next((frame for frame in sensors if frame in self.parents), "")
        if not frame or "base_link" in {*self.parents, *self.parents.values()}:
            return "base_link"
        chain = self.ancestry(frame)
        moving = (each for each in chain if each in self.moved and not self._is_rigid(each))
        return next(moving, chain[-1])

    def _static(self, names: list[str]) -> dict[str, Transform]:
        """The latest for each child."""
        found: dict[str, Transform] = {}
        for name, _, message in islice(self._bag.messages(names), _MAX_STATIC_MESSAGES):
            try:
                parsed = parse(TRANSFORMS_CODEC.type_name, message)
            except InputError as error:
                log.warning("%s: %s: %s", self._bag.path, name, error)
            else:
                found |= {item.child: item for item in self._decoded(name, [parsed])}
        return found

    def _sample_moving(self) -> None:
        for name in self.topics:
            messages = (message for _, message in self._bag.sample(name, _RUN))
            for item in self._decoded(name, messages):
                first = self.moved.setdefault(item.child, item)
                if item.child not in self._varying and not is_same_mount(first, item):
                    self._varying.add(item.child)

    def _decoded(self, name: str, messages: Iterable[Any]) -> Iterator[Transform]:
        for message in messages:
            try:
                items = decode_transforms(message)
            except NlosError as error:
                log.warning("%s: %s: %s", self._bag.path, name, error)
                continue
            for item in items:
                yield replace(item, parent=item.parent.lstrip("/"), child=item.child.lstrip("/"))


class TransformFilter:
    """Decides which transforms on /tf are played, in one pass over a bag."""

    def __init__(self, frames: BagFrames, given: Collection[str], *, motion: bool) -> None:
        self._given = given
        self._motion = motion
        self._repeated = dict(frames.repeated)
        self._parts = set(filter(frames.is_on_vehicle, [*frames.moved, *frames.repeated]))

    @property
    def passes_any(self) -> bool:
        return self._motion or bool(self._parts)

    def passes(self, item: Transform) -> bool:
        """A repeated mount has been published as static. If it ever changes, it moves from then on."""
        child = item.child.lstrip("/")
        if child in self._given:
            return False
        if child in self._repeated:
            if is_same_mount(self._repeated[child], item):
                return False
            del self._repeated[child]
        return self._motion or child in self._parts


def is_same_mount(one: Transform, other: Transform) -> bool:
    shift = np.abs(one.pose.translation - other.pose.translation).max()
    turn = np.abs(one.pose.rotation - other.pose.rotation).max()
    return one.parent.lstrip("/") == other.parent.lstrip("/") and max(shift, turn) < _ROUNDING
