"""Perception of road users that the vehicle cannot see."""

from pkgutil import extend_path

# colcon generates nlos_perception.msg in its install tree; this lets a checkout find it there.
__path__ = extend_path(__path__, __name__)
