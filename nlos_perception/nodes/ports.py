"""A stage's publishers and subscriptions, and the one guarded way of calling the stage."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from nlos_perception.core.errors import NlosError
from nlos_perception.nodes.conversion import decode, encode, message_class
from nlos_perception.nodes.monitor import Monitor
from nlos_perception.runtime.stage import Output, Stage
from nlos_perception.runtime.topics import TF, TF_STATIC, Topic

log = logging.getLogger(__name__)

# Humble's rclpy neither gives a callback the message's number nor counts a subscription's senders.
_NUMBERED = hasattr(Subscription, "CallbackType") and hasattr(Subscription, "get_publisher_count")


def qos_profile(depth: int, *, latched: bool) -> Any:
    """Always reliable: over the default transport, best effort loses most large messages."""
    durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.RELIABLE, durability=durability)


def topic_qos(topic: Topic, *, lockstep: bool, reading: bool) -> Any:
    """Lockstep latches everything, so that nothing is lost while nodes discover each other."""
    if topic in (TF, TF_STATIC) or (lockstep and not topic.bulky):
        depth = 100
    else:
        depth = 20 if reading else 6 + 2 * topic.backlog
    newest_only = topic.latched and not reading and not (lockstep and topic != TF_STATIC)
    profile = qos_profile(1 if newest_only else depth, latched=topic.latched or lockstep)
    if topic.foreign and reading and not lockstep:
        # Vendors' drivers publish best effort, which a reliable subscriber would never hear.
        profile.reliability = ReliabilityPolicy.BEST_EFFORT
    return profile


class Ports:
    def __init__(self, node: Any, stage: Stage[Any], monitor: Monitor, *, lockstep: bool) -> None:
        self.node, self.stage, self._monitor, self._lockstep = node, stage, monitor, lockstep
        self.published: Counter[str] = Counter()
        self._subscriptions: dict[Topic, Any] = {}
        self._numbers: dict[Topic, int | None] = {}
        self.own_frames: set[str] = set()  # Those whose transforms it has published on /tf.
        self._publishers = {}
        for topic in stage.outputs:
            try:
                kind = message_class(topic.codec.type_name)
            except NlosError as error:
                if topic.codec.encode:
                    raise
                log.warning("%s is not played: %s", topic.name, error)
                continue
            profile = topic_qos(topic, lockstep=lockstep, reading=False)
            self._publishers[topic] = node.create_publisher(kind, topic.name, profile)

    def subscribe(self, callback: Callable[[Topic, Any], None]) -> None:
        self._subscriptions = {
            topic: self.node.create_subscription(
                message_class(topic.codec.type_name),
                topic.name,
                partial(self._take, callback, topic) if _NUMBERED else partial(callback, topic),
                topic_qos(topic, lockstep=self._lockstep, reading=True),
            )
            for topic in self.stage.inputs
        }

    def _take(
        self, callback: Callable[[Topic, Any], None], topic: Topic, message: Any, info: Any
    ) -> None:
        """Count what the middleware dropped. It numbers each sender's messages, but names no sender."""
        number = info["publication_sequence_number"]
        alone = self._subscriptions[topic].get_publisher_count() == 1
        previous, self._numbers[topic] = self._numbers.get(topic), number if alone else None
        if alone and number and previous and topic not in (TF, TF_STATIC):
            self.stage.health.counts["dropped"] += max(number - previous - 1, 0)
        callback(topic, message)

    def close(self) -> None:
        for subscription in self._subscriptions.values():
            self.node.destroy_subscription(subscription)
        for publisher in self._publishers.values():
            self.node.destroy_publisher(publisher)

    def has_subscribers(self) -> bool:
        return any(
            publisher.get_subscription_count()
            for topic, publisher in self._publishers.items()
            if not topic.latched
        )

    def publish(self, outputs: Iterable[Output]) -> None:
        for topic, record in outputs:
            if topic == TF and not self._lockstep:
                self.own_frames.update(transform.child for transform in record)
            publisher = self._publishers.get(topic)
            # Building a message that nobody reads can cost more than the work behind it.
            if publisher and (
                self._lockstep or topic.latched or publisher.get_subscription_count()
            ):
                publisher.publish(encode(topic.codec, record))
                self.published[topic.name] += 1

    def decode(self, topic: Topic, message: Any) -> Any:
        """The message's record, or None if it is bad."""
        try:
            return decode(topic.codec, message)
        except Exception as error:
            self.reject(topic.name, error)
            return None

    def run(
        self, origin: str, work: Callable[[], list[Output]], retry: tuple[type[Exception], ...] = ()
    ) -> bool:
        """Publish what ``work`` returns; whether it returned anything.

        A failure is counted and reported. Only the kinds in ``retry`` reach the caller.
        """
        start = time.monotonic()
        try:
            outputs = work()
            self.publish(outputs)
        except retry:
            raise
        except Exception as error:  # Even a bug must not let one message end the node.
            self.reject(origin, error)
            return False
        if outputs:
            now = self.stage.context.now()
            self._monitor.count_frame(
                time.monotonic() - start, now - getattr(outputs[0][1], "stamp", now)
            )
        return bool(outputs)

    def tick(self, now: float) -> None:
        """What is published here is no frame, so it is not counted in the node's rate."""
        try:
            self.publish(self.stage.tick(now))
        except Exception as error:
            self.reject("tick", error)

    def reset_stage(self) -> None:
        try:
            self.stage.reset()
        except Exception as error:
            self.reject("reset", error)

    def reject(self, origin: str, error: Exception) -> None:
        self.stage.health.counts["rejected"] += 1
        if isinstance(error, NlosError):
            log.warning("%s", f"{origin}: {error}" if origin else error)
        else:
            log.error("%s: unexpected %r", origin, error, exc_info=error)
