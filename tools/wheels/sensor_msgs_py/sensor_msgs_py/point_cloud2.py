"""The two functions that the nodes use, forwarded to the pointcloud2 library."""

import array

import pointcloud2
from sensor_msgs.msg import PointCloud2


def read_points(cloud):
    return pointcloud2.read_points(cloud)


def create_cloud(header, fields, points):
    """As on Humble, which has no argument point_step."""
    packed = pointcloud2.create_cloud(header, fields, points)
    return PointCloud2(**vars(packed) | {"fields": fields, "data": array.array("B", packed.data)})
