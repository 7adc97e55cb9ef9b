"""The SLAM's transforms. It publishes what the other nodes leave out, and nothing that they give.

The other nodes give      The SLAM gives
nothing                   odom to base_link, and map to odom
odom to base_link         map to odom
map to odom               odom to base_link
both                      neither
map to base_link          map to odom = (their map to base_link) (its own odom to base_link)^-1

In the last case odom is a sibling of base_link. The localiser's pose cancels on the way from one to
the other, so the vehicle moves through odom by the SLAM's odometry, whatever the localiser's jumps.
"""

import logging
import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import TransformError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.pose import Pose
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.status import DEGRADED, Fault
from nlos_perception.core.transforms import Transform, TransformTree
from nlos_perception.runtime.stage import FrameSettings
from nlos_perception.slam.other_nodes import OwnTransforms, Publisher
from nlos_perception.slam.slam import Estimate, MappingSettings, rotate_covariance

log = logging.getLogger(__name__)

_MAX_BACKLOG = 0.5  # s. Older transforms are not made up for, since no frame waits for them.
_SETTLING_TIME = 3.0  # s after a jump of odom, in which tracks from before it may live on
_LONGEST_FRAME = 0.25  # s. After a longer wait for a cloud, all the data may have paused.
_RECENT_POSES = 50


@dataclass(frozen=True, kw_only=True)
class PublishingSettings(FrameSettings, MappingSettings):
    map_frame: str = parameter("map", help="The name of the map's frame.")
    publish_odom: str = parameter(
        "auto",
        help="Whether to publish the transform from odom to base_link. With `auto`, it is published "
        "while no other node places base_link.",
        choices=("auto", "always", "never"),
    )
    publish_map: str = parameter(
        "auto",
        help="Whether to publish the transform from map to odom. With `auto`, it comes from the "
        "SLAM until another localiser is heard. Beside one that publishes map to base_link, it "
        "then comes from that pose. With `follow`, it only ever comes from such a pose.",
        choices=("auto", "always", "follow", "never"),
    )


class _Role(Enum):
    """How odom is joined to the vehicle."""

    DIRECT = auto()  # By this node, as the parent of the vehicle.
    BESIDE = auto()  # By this node, through a frame in which another node places the vehicle.
    FOREIGN = auto()  # By other nodes.
    NONE = auto()  # By nobody.


class FramePublisher:
    """``others`` is the tree of the other nodes' transforms, which `hear` fills."""

    def __init__(self, settings: PublishingSettings, others: TransformTree) -> None:
        self._settings = settings
        self._others = others
        self._map = settings.map_frame.lstrip("/")
        self._odom = settings.odom_frame.lstrip("/")
        self._base = settings.base_frame.lstrip("/")
        self._sent = OwnTransforms()
        # Another localiser's map is not this one, so the name is never taken back.
        self._map_is_taken = settings.publish_map == "follow"
        self.reset()

    def reset(self) -> None:
        self._now = -math.inf  # The newest cloud's stamp.
        self._publishers: dict[str, Publisher] = {}  # By the frame that each places.
        self._own = TransformTree()  # It holds only this node's odom to base_link.
        self._newest: tuple[float, Pose2D] | None = None  # The last stamp and pose put into it.
        # Where the SLAM's odometry starts in odom.
        is_map = self._odom == self._map
        self._origin = Pose2D.planar(*self._settings.initial_pose) if is_map else Pose2D()
        self._linked_until = -math.inf
        self._jumped_at = -math.inf
        # The stamps and poses of the vehicle in the SLAM's map, newest first.
        self._recent_poses: deque[tuple[float, Pose]] = deque(maxlen=_RECENT_POSES)
        self._odom_in_map: Pose | None = None
        self._role = self._choose_role()

    def resume(self) -> None:
        """The SLAM starts anew after a gap, and odom goes on from where the vehicle last was."""
        if self._newest:
            _, self._origin = self._newest
        self._recent_poses.clear()
        self._odom_in_map = None

    @property
    def gives_odometry(self) -> bool:
        """Whether the vehicle moves through odom by this node's estimate."""
        return self._role in (_Role.DIRECT, _Role.BESIDE)

    @property
    def map_frame(self) -> str:
        """The frame of the SLAM's own map. It has another name if `map` means something else."""
        if self._owns_map or self._settings.publish_map == "never":
            return self._settings.map_frame
        return f"{self._settings.map_frame}_slam"

    @property
    def fault(self) -> Fault | None:
        if self._now - self._jumped_at < _SETTLING_TIME:
            reason = "another node's odometry has taken over, so earlier tracks may be misplaced"
            return Fault("odom_jumped", reason, DEGRADED)
        return None

    def hear(self, transform: Transform, *, static: bool) -> None:
        if transform in self._sent:
            return
        self._others.add(transform, static=static)
        child = transform.child.lstrip("/")
        if child in self._frames_above():
            # A transform that lags, or whose stamp has frozen, still shows that its node is there.
            self._publishers.setdefault(child, Publisher()).hear(max(transform.stamp, self._now))
        self._review()

    def advance(self, stamp: float) -> None:
        """A cloud has come. A node that has long been silent by its stamp no longer counts."""
        pause = max(stamp - self._now - _LONGEST_FRAME, 0.0)
        self._now = max(self._now, stamp)
        for frame in filter(self._others.moves, self._frames_above()):
            publisher = self._publishers.setdefault(frame, Publisher(self._now))
            publisher.excuse(pause, self._now)
            if publisher.has_stopped(self._now):
                log.warning("the node that placed %s has stopped", frame)
                self._continue_foreign_odometry()
                self._others.forget(frame)
                del self._publishers[frame]
        self._review()

    def in_odom(self, estimate: Estimate) -> tuple[Pose2D, Real] | None:
        """The vehicle's pose in odom and its covariance, if this node gives them."""
        return self._own_pose(estimate) if self.gives_odometry else None

    def update(self, estimate: Estimate) -> list[Transform]:
        """The transforms to publish after a cloud."""
        stamp = estimate.stamp
        transforms = []
        if own := self._own_pose(estimate):
            self._newest = (stamp, own[0])
            pose = Pose.planar(*own[0].values)
            self._own.add(Transform(stamp, self._odom, self._base, pose))
            if self._role is _Role.DIRECT:
                body = self._body()
                if body != self._base:
                    pose = pose @ self._others.lookup(self._base, body, stamp)
                transforms.append(Transform(stamp, self._odom, body, pose))
        if estimate.pose:
            self._recent_poses.appendleft((stamp, Pose.planar(*estimate.pose.values)))
        return self._send([*transforms, *self._links(), *self._map_transform(stamp)])

    def catch_up(self) -> list[Transform]:
        """The transforms that had to wait for another node's pose."""
        return self._send(self._links())

    @property
    def _owns_map(self) -> bool:
        if self._odom == self._map or self._role is _Role.BESIDE:
            return False
        return self._settings.publish_map == "always" or not self._map_is_taken

    def _frames_above(self) -> list[str]:
        """The vehicle's frame and odom, and all that they hang from."""
        return [*self._others.ancestry(self._base), *self._others.ancestry(self._odom)]

    def _body(self) -> str:
        """The top of the vehicle's rigid frames, such as a base_footprint above base_link."""
        if self._settings.publish_odom == "always":
            return self._base
        chain = self._others.ancestry(self._base)
        return next((frame for frame in chain if self._others.moves(frame)), chain[-1])

    def _choose_role(self) -> _Role:
        settings, others = self._settings, self._others
        if others.connects(self._odom, self._base):
            forced = settings.publish_odom == "always" and self._odom != self._base
            return _Role.DIRECT if forced else _Role.FOREIGN
        is_placed = others.moves(self._body()) or others.connects(self._map, self._base)
        if settings.publish_odom == "always" or not is_placed:
            return _Role.NONE if settings.publish_odom == "never" else _Role.DIRECT
        if settings.publish_map == "never" or (
            others.knows(self._odom) and self._odom != self._map
        ):
            return _Role.NONE
        return _Role.BESIDE

    def _review(self) -> None:
        """Take the role that the other nodes leave, and say so when it changes."""
        others = self._others
        placed_in_map = any(others.connects(self._map, frame) for frame in (self._odom, self._base))
        is_localised = others.knows(self._odom) or placed_in_map
        if is_localised and self._odom != self._map and not self._map_is_taken:
            log.info("another node localises the vehicle, so %s is left to it", self._map)
            self._map_is_taken = True

        role = self._choose_role()
        if role is self._role:
            return
        if role is _Role.FOREIGN:
            log.info("another node places %s in %s, so this one does not", self._base, self._odom)
            if self.gives_odometry and self._newest:
                self._jumped_at = self._now
            self._odom_in_map = None
        elif role is _Role.BESIDE:
            log.info(
                "another node places %s, so this one publishes %s to %s", self._base, *self._link()
            )
        elif role is _Role.DIRECT:
            log.info("no other node places %s, so this one does", self._base)
        self._role = role

    def _own_pose(self, estimate: Estimate) -> tuple[Pose2D, Real] | None:
        if self._odom == self._map and self._settings.map:  # Odometry has no place in a saved map.
            return (estimate.pose, estimate.pose_covariance) if estimate.pose else None
        _, _, yaw = self._origin.values
        covariance = rotate_covariance(estimate.odometry_covariance, yaw)
        return self._origin @ estimate.odometry, covariance

    def _continue_foreign_odometry(self) -> None:
        """Move this node's odometry onto the other node's last pose, so that odom does not jump."""
        if self._role is not _Role.FOREIGN or self._newest is None:
            return
        frames = (self._odom, self._base)
        with suppress(TransformError):
            stamp = self._others.newest(*frames, self._newest[0])
            theirs = _planar(self._others.lookup(*frames, stamp))
            ours = _planar(self._own.lookup(*frames, stamp))
            shift = theirs @ ours.inverse()
            self._origin = shift @ self._origin
            self._newest = (self._newest[0], shift @ self._newest[1])
            self._own = TransformTree()

    def _link(self) -> tuple[str, str]:
        """The parent and child of the transform that joins odom to the other node's frames."""
        chain = self._others.ancestry(self._base)
        if self._odom == self._map:  # As the map, it belongs above them all.
            return self._odom, chain[-1]
        body = self._body()
        return chain[chain.index(body) + 1] if self._others.moves(body) else body, self._odom

    def _links(self) -> list[Transform]:
        """One for each stamp of either pose. Between those, interpolation then cancels a jump too."""
        if self._role is not _Role.BESIDE or not self._own.knows(self._base):
            return []
        parent, child = self._link()
        anchor = child if parent == self._odom else parent
        until = self._own.newest(self._odom, self._base, math.inf)
        until = self._others.newest(anchor, self._base, until)
        after = max(self._linked_until, until - _MAX_BACKLOG)
        stamps = {
            *self._own.stamps(self._odom, self._base, after, until),
            *self._others.stamps(anchor, self._base, after, until),
        }
        links = []
        for stamp in sorted(stamps):
            with suppress(TransformError):  # One of the two began later.
                base_in_anchor = self._others.lookup(anchor, self._base, stamp)
                odom_in_anchor = base_in_anchor @ self._own.lookup(self._base, self._odom, stamp)
                pose = odom_in_anchor if parent == anchor else odom_in_anchor.inverse()
                links.append(Transform(stamp, parent, child, pose))
                self._linked_until = stamp
        return links

    def _map_transform(self, stamp: float) -> list[Transform]:
        """Map to odom. If `map` means something else, the SLAM's own map hangs below odom."""
        if self._role is _Role.NONE:
            if len(self._recent_poses) == _RECENT_POSES:
                log.warning(
                    "nothing gives %s to %s, so the map is not placed; check odom_frame, "
                    "publish_odom and publish_map",
                    self._odom,
                    self._base,
                )
            return []
        self._update_odom_in_map()
        if self._odom_in_map is None or self._settings.publish_map == "never":
            return []
        if self._owns_map:
            return [Transform(stamp, self._map, self._odom, self._odom_in_map)]
        own_map = self.map_frame.lstrip("/")
        return [Transform(stamp, self._odom, own_map, self._odom_in_map.inverse())]

    def _update_odom_in_map(self) -> None:
        """Use the newest pose for which odom to base_link is known.

        Another node's odometry may lag the scans. That does no harm, as map to odom changes slowly.
        """
        tree = self._own if self.gives_odometry else self._others
        for stamp, base_in_map in self._recent_poses:
            with suppress(TransformError):
                self._odom_in_map = base_in_map @ tree.lookup(self._base, self._odom, stamp)
                return

    def _send(self, transforms: list[Transform]) -> list[Transform]:
        for transform in transforms:
            self._sent.add(transform)
        return transforms


def _planar(pose: Pose) -> Pose2D:
    x, y, _ = pose.translation
    return Pose2D.planar(x, y, pose.yaw)
