"""Which of a bag's clouds and scans are radars' detections, and why the others are not."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from enum import IntEnum

from nlos_perception.io.bags import Bag
from nlos_perception.io.messages.clouds import (
    CLOUD_CODEC,
    DOPPLER_NAMES,
    SCAN_CODEC,
    measures_doppler,
)
from nlos_perception.scene.radar_settings import RadarList

_FIRST_MESSAGES = 20
_LIDAR_POINTS = 3000  # A radar's cloud has fewer.
# In an object list, these may as well be the speed over ground.
_VAGUE_SPEEDS = {"velocity", "speed", "v", "vel"}
# A detection is a point. Only an object has these.
_OBJECT_FIELDS = {
    "length", "width", "heading", "orientation", "yaw", "size_x", "speed_absolute", "object_id",
    "track_id", "object_class", "classification",
}  # fmt: skip
_OBJECT_NAME = re.compile(r"object|track(?:s|ed|_?list)|(?<![a-z])track(?![a-z])")
_BY_PRODUCT_NAME = re.compile(r"amplitude|doppler_pointcloud|lidar")
_LIDAR_NAME = re.compile(r"lidar|velodyne|ouster|livox|hesai|pandar|aeva")
_PLACE_IN_A_NAME = re.compile(r"front|rear|back|left|right|cent(?:er|re)|corner|side|\d+|[_/]")


class _Form(IntEnum):
    """How well a topic gives Doppler. Of one radar's topics, only those in the best form are read."""

    NO_DOPPLER = 0
    VELOCITY = 1  # vx and vy, from which Doppler is computed.
    SCAN = 2
    DOPPLER = 3


@dataclass(frozen=True)
class _Candidate:
    name: str
    is_scan: bool
    frames: tuple[str, ...]  # Those of its first messages, in order.
    fields: frozenset[str]
    most_points: int
    form: _Form


class RadarTopics:
    """``named`` are topics that the user has called radars, without their leading slash."""

    def __init__(
        self,
        bag: Bag,
        computed: Collection[str],
        settings: RadarList,
        named: Collection[str],
        *,
        has_raw_radar: bool,
    ) -> None:
        self._bag = bag
        self._settings = settings
        self._named = named
        self.left_out: dict[str, str] = {}  # Why, by topic.
        candidates = [
            self._candidate(name, is_scan=codec is SCAN_CODEC)
            for codec in (CLOUD_CODEC, SCAN_CODEC)
            for name in bag.topics(codec)
            if name not in computed
        ]
        radars = self._best_forms(self._radars(candidates, has_raw_radar=has_raw_radar))
        self.frames = {each.name: next(iter(each.frames), "") for each in radars}
        silent = [name for name in sorted(bag.types) if name not in computed]
        self.frames |= {name: "" for name in silent if self._is_silent_radar(name)}
        self.clouds = [name for name in self.frames if bag.types[name] == CLOUD_CODEC.type_name]
        self.scans = [name for name in self.frames if name not in self.clouds]

    def _candidate(self, name: str, *, is_scan: bool) -> _Candidate:
        messages = self._bag.first(name, _FIRST_MESSAGES)
        frames = tuple(dict.fromkeys(each.header.frame_id for each in messages))
        if is_scan:
            most = max((len(each.returns) for each in messages), default=0)
            return _Candidate(name, True, frames, frozenset(), most, _Form.SCAN)
        fields = frozenset(field.name.lower() for each in messages for field in each.fields)
        most = max((each.width * each.height for each in messages), default=0)
        own_names = {
            self._settings.for_radar(name, frame).doppler_field.lower() for frame in frames
        }
        if fields & ({*DOPPLER_NAMES, *own_names} - {""}):
            form = _Form.DOPPLER
        else:
            form = _Form.VELOCITY if any(map(measures_doppler, messages)) else _Form.NO_DOPPLER
        return _Candidate(name, False, frames, fields, most, form)

    def _radars(self, candidates: list[_Candidate], *, has_raw_radar: bool) -> list[_Candidate]:
        radars, plain = [], []
        for each in candidates:
            if self._is_named(each):
                radars.append(each)
            elif _is_object_list(each):
                self.left_out[each.name] = "it is a list of objects, and not of detections"
            elif _is_lidar(each):
                self.left_out[each.name] = (
                    "it is a lidar; to use its walls, name it in 'lidar_clouds'"
                )
            elif each.form or "radar" in each.name.lower() or not each.most_points:
                radars.append(each)
            else:
                plain.append(each)
        found = has_raw_radar or any(each.most_points or each.is_scan for each in radars)
        for each in plain:
            if found or each.most_points >= _LIDAR_POINTS:
                self.left_out[each.name] = "it has no Doppler field that is known"
            else:
                radars.append(each)
        return sorted(radars, key=candidates.index)

    def _best_forms(self, radars: list[_Candidate]) -> list[_Candidate]:
        kept = []
        for each in radars:
            better = [
                other.name
                for other in radars
                if other.form > each.form and other.most_points and {*other.frames} & {*each.frames}
            ]
            if better and not self._is_named(each):
                self.left_out[each.name] = f"{better[0]} has the same frame, and is read instead"
            else:
                kept.append(each)
        return kept

    def _is_named(self, candidate: _Candidate) -> bool:
        """Settings for a frame may match several topics, so they name only those with their field."""
        fields = {
            self._settings.for_radar(candidate.name, frame).doppler_field.lower()
            for frame in candidate.frames
        }
        return self._is_named_by_topic(candidate.name) or bool(fields & candidate.fields - {""})

    def _is_named_by_topic(self, name: str) -> bool:
        has_field = bool(self._settings.for_radar(name, "").doppler_field)
        return name.lstrip("/") in self._named or has_field

    def _is_silent_radar(self, name: str) -> bool:
        """A topic without messages has only its name and type to go by."""
        kind = self._bag.types[name]
        if self._bag.counts[name] or kind not in (CLOUD_CODEC.type_name, SCAN_CODEC.type_name):
            return False
        if self._is_named_by_topic(name) or self._settings.label_for(name, ""):
            return True
        plain = name.lower()
        siblings = {_PLACE_IN_A_NAME.sub("", other.lower()) for other in self.frames}
        if _PLACE_IN_A_NAME.sub("", plain) in siblings:
            return True
        if _OBJECT_NAME.search(plain) or _BY_PRODUCT_NAME.search(plain):
            return False
        return kind == SCAN_CODEC.type_name or "radar" in plain


def _is_lidar(cloud: _Candidate) -> bool:
    """Some lidars measure Doppler, and some have few points, so only a name tells them apart."""
    if cloud.is_scan or "radar" in " ".join([cloud.name, *cloud.frames]).lower():
        return False
    if cloud.form != _Form.NO_DOPPLER:  # A radar's points may be given in a lidar's frame.
        return bool(_LIDAR_NAME.search(cloud.name.lower()))
    is_named_so = any(_LIDAR_NAME.search(name.lower()) for name in (cloud.name, *cloud.frames))
    return is_named_so and cloud.most_points < _LIDAR_POINTS  # A larger one is left out anyway.


def _is_object_list(cloud: _Candidate) -> bool:
    if cloud.is_scan or cloud.fields & (set(DOPPLER_NAMES) - _VAGUE_SPEEDS):
        return False
    named_so = bool(_OBJECT_NAME.search(cloud.name.lower()))
    return bool(cloud.fields & _OBJECT_FIELDS) or (named_so and cloud.form != _Form.DOPPLER)
