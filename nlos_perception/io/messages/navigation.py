"""Odometry and paths."""

from typing import Any

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError
from nlos_perception.core.records import Odometry, Trajectory
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import (
    Fields,
    decode_header,
    decode_pose,
    encode_header,
    encode_pose,
    encode_time,
)

_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw, among ROS's six axes
_UNMEASURED = 1e6  # The variance of height, roll and pitch.


def encode_odometry(odometry: Odometry) -> Fields:
    forward, leftward, yaw_rate = odometry.twist
    return {
        "header": encode_header(odometry),
        "child_frame_id": odometry.child,
        "pose": {
            "pose": encode_pose(odometry.pose),
            "covariance": _in_six_axes(odometry.pose_covariance),
        },
        "twist": {
            "twist": {"linear": {"x": forward, "y": leftward}, "angular": {"z": yaw_rate}},
            "covariance": _in_six_axes(odometry.twist_covariance),
        },
    }


def decode_odometry(message: Any) -> Odometry:
    pose, twist = message.pose.pose, message.twist.twist
    speeds = np.array([twist.linear.x, twist.linear.y, twist.angular.z])
    pose_covariance, twist_covariance = (
        np.reshape(part.covariance, (6, 6))[_PLANAR] for part in (message.pose, message.twist)
    )
    if not ((np.abs(speeds) < 200).all() and np.isfinite(twist_covariance).all()):
        raise InputError("an odometry's twist or its covariance is not finite, or is absurd")
    return Odometry(
        *decode_header(message),
        message.child_frame_id,
        decode_pose(pose.position, pose.orientation),
        pose_covariance,
        speeds,
        twist_covariance,
    )


def encode_trajectory(trajectory: Trajectory) -> Fields:
    poses = [
        {
            "header": {"stamp": encode_time(stamp), "frame_id": trajectory.frame},
            "pose": {
                "position": {"x": x, "y": y},
                "orientation": {"z": np.sin(yaw / 2), "w": np.cos(yaw / 2)},
            },
        }
        for stamp, x, y, yaw in trajectory.poses
    ]
    return {"header": encode_header(trajectory), "poses": poses}


def _in_six_axes(covariance: Real) -> Real:
    whole = _UNMEASURED * np.eye(6)
    whole[_PLANAR] = covariance
    return whole.ravel()


ODOMETRY_CODEC = Codec("nav_msgs/msg/Odometry", encode_odometry, decode_odometry)
PATH_CODEC = Codec("nav_msgs/msg/Path", encode_trajectory)
