"""Scores the folder that ``nlos replay --out`` wrote, against a truth in a bag or a table."""

import heapq
import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from nlos_perception.core.errors import InputError
from nlos_perception.core.transforms import TransformTree
from nlos_perception.evaluation.matching import LabelledRegion
from nlos_perception.evaluation.score import Score
from nlos_perception.evaluation.scorer import Scorer
from nlos_perception.evaluation.table_samples import table_samples
from nlos_perception.io.bags import Bag
from nlos_perception.io.bags.folder import is_bag
from nlos_perception.runtime.clock import TIME_JUMP
from nlos_perception.runtime.topics import (
    STATUS,
    TF,
    TF_STATIC,
    TRACKS,
    TRUTH,
    TRUTH_POINTS,
    WARNINGS,
    Topic,
)

log = logging.getLogger(__name__)

_UNCOVERED = (
    0.2  # The share of the result or of the truth that may lack the other without a warning.
)
_SAMPLED_TRANSFORMS = 300  # messages

_Timed = tuple[
    float, Topic | None, Any
]  # A stamp (s), the topic if it is a result's, and the record.


def score_result(
    result: Path,
    truth: Path | None,
    start: float = 0,
    end: float = math.inf,
    region: LabelledRegion | None = None,
) -> Score:
    """``start`` and ``end`` are seconds from the result's first message.

    Without a ``truth``, that which the replay recorded is used.
    """
    bag = Bag(result)
    if not _names(bag, TRACKS):
        raise InputError(f"{result}: it has no topic {TRACKS.name}, so it is no replay's result")
    first, last = _span(bag)
    is_table = truth is not None and truth.is_file() and not is_bag(truth)
    truths = _Truths(table_samples(truth) if truth and is_table else _bag_truth(truth or result))

    transforms = TransformTree()
    span = (first + start, min(first + end, last))
    scorer = Scorer(transforms, _base_frame(bag), span, region, whole=is_table)
    newest = -math.inf
    for stamp, topic, record in heapq.merge(_results(bag), truths, key=lambda each: each[0]):
        if topic == TRACKS:
            if record.stamp < newest - TIME_JUMP:
                log.warning("%s: time goes back at %.1f s; the rest is not scored", result, newest)
                break
            newest = max(newest, record.stamp)
        if topic in (TF, TF_STATIC):
            for transform in record:
                with suppress(InputError):  # The replay has named it already.
                    transforms.add(transform, static=topic == TF_STATIC)
        elif topic != STATUS:
            scorer.add(record)
        if topic and is_table:
            scorer.expect(stamp)
    score = scorer.finish()
    _check_overlap(truth or result, (first, last), truths.span, is_table=is_table)
    if not score.frames:
        raise InputError(f"{result}: nothing of its {last - first:.1f} s is left to score")
    return score


class _Truths:
    """The samples of the truth as a stream, whose span of time (s) is known once it has been read."""

    def __init__(self, samples: Iterable[Any]) -> None:
        self._samples = samples
        self.span: tuple[float, float] | None = None

    def __iter__(self) -> Iterator[_Timed]:
        for sample in self._samples:
            first, last = self.span or (math.inf, -math.inf)
            self.span = (min(first, sample.stamp), max(last, sample.stamp))
            yield sample.stamp, None, sample


def _names(bag: Bag, topic: Topic) -> list[str]:
    """The bag's name for a topic, in any namespace. A type of our own is known under any name."""
    of_type = bag.topics(topic.codec)
    named = [name for name in of_type if f"/{name}".endswith("/" + topic.name.lstrip("/"))]
    return (named or (of_type if topic.codec.type_name.startswith("nlos_perception/") else []))[:1]


def _records(bag: Bag, topics: Iterable[Topic]) -> Iterator[_Timed]:
    by_name = {name: topic for topic in topics for name in _names(bag, topic)}
    for name, time, record in bag.records({name: each.codec for name, each in by_name.items()}):
        yield time, by_name[name], record


def _results(bag: Bag) -> Iterator[_Timed]:
    return _records(bag, (TF_STATIC, TF, TRACKS, WARNINGS, STATUS))


def _bag_truth(path: Path) -> Iterator[Any]:
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder")
    bag = Bag(path)
    if not _names(bag, TRUTH) and not _names(bag, TRUTH_POINTS):
        raise InputError(
            f"{path}: it has neither {TRUTH.name} nor {TRUTH_POINTS.name}; give the truth with --truth"
        )
    return (record for *_, record in _records(bag, (TRUTH, TRUTH_POINTS)))


def _span(bag: Bag) -> tuple[float, float]:
    """The times (s) of a result's first and last messages."""
    names = [name for topic in (TRACKS, STATUS, TF) for name in _names(bag, topic)]
    times = (time for _, time, _ in bag.messages(names))
    first = last = next(times)
    for time in times:
        last = time
    return first, last


def _base_frame(bag: Bag) -> str:
    """base_link, or else the frame that moves in that of the tracks."""
    headers = [message.header for message in bag.first(_names(bag, TRACKS)[0], 1)]
    fixed = {header.frame_id.lstrip("/") for header in headers}
    parents = {
        item.child_frame_id.lstrip("/"): item.header.frame_id.lstrip("/")
        for name in (*_names(bag, TF), *_names(bag, TF_STATIC))
        for message in bag.first(name, _SAMPLED_TRANSFORMS)
        for item in message.transforms
    }
    if "base_link" in parents:
        return "base_link"
    return next((child for child, parent in parents.items() if parent in fixed), "base_link")


def _check_overlap(
    path: Path, result: tuple[float, float], truth: tuple[float, float] | None, *, is_table: bool
) -> None:
    """A truth on another clock would make every track false, and one of another length might."""
    if truth is None:
        log.warning("%s: it has no road user, so every track is false", path)
        return
    spans = f"the truth runs from {truth[0]:.1f} to {truth[1]:.1f} s"
    spans += f", and the result from {result[0]:.1f} to {result[1]:.1f} s"
    overlap = min(result[1], truth[1]) - max(result[0], truth[0])
    if overlap < 0:
        raise InputError(f"{path}: {spans}; they must be on one clock")
    if overlap < (1 - _UNCOVERED) * (truth[1] - truth[0]):
        log.warning("%s: %s; the rest of the truth is not scored", path, spans)
    elif overlap < (1 - _UNCOVERED) * (result[1] - result[0]):
        rest = "nobody is taken to be there in the rest" if is_table else "the rest is not scored"
        log.warning("%s: %s; %s", path, spans, rest)
