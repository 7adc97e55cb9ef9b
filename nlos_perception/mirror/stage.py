"""The mirror imager's stage, which turns each capture into the hidden vehicle's points and box."""

from contextlib import suppress
from dataclasses import dataclass, replace

from nlos_perception.core.errors import TransformError
from nlos_perception.core.outlines import box_outline
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observations, RadarCloud
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.imager import ImagerResult, ImagerSettings, MirrorImager
from nlos_perception.mirror.topics import (
    MIRROR_CAPTURE,
    MIRROR_IMAGES,
    MIRROR_MARKERS,
    MIRROR_POINTS,
)
from nlos_perception.runtime.sensor_stage import SensorSettings, SensorStage
from nlos_perception.runtime.stage import Output, StageContext
from nlos_perception.runtime.topics import OBSERVATIONS, TF, TF_STATIC, Topic
from nlos_perception.view.shapes import (
    HIDDEN_COLOUR,
    PANEL_COLOUR,
    STRUCTURE_COLOUR,
    Drawing,
    Shape,
)


@dataclass(frozen=True, kw_only=True)
class MirrorSettings(SensorSettings, ImagerSettings):
    frame_id: str = parameter(
        "aperture", help="This is the aperture's frame, unless a capture names its own."
    )
    odom_frame: str = parameter(
        "odom", help="Mirrors are remembered between captures in this fixed frame, if TF has it."
    )


class MirrorStage(SensorStage[MirrorSettings]):
    name = "mirror_imager"
    launch_switch = "mirror"
    source = "mirror"
    settings_type = MirrorSettings
    niceness = 5
    reads = (MIRROR_CAPTURE, TF, TF_STATIC)
    writes = (
        OBSERVATIONS,
        MIRROR_POINTS,
        MIRROR_IMAGES,
        MIRROR_MARKERS,
        TF_STATIC,
    )

    def __init__(self, settings: MirrorSettings, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        self._imager = MirrorImager(settings)

    def reset(self) -> None:
        super().reset()
        self._imager = MirrorImager(self.settings)

    def process(self, topic: Topic, record: Capture) -> list[Output]:
        frame = record.frame or self.settings.frame_id
        stamp = record.stamp
        pose = None
        with suppress(TransformError):
            pose = self.transforms.lookup(self.settings.odom_frame, frame, stamp)
        result = self._imager.image(replace(record, frame=frame), pose)
        self.health.note = f"no position: {result.reason}" if result.reason else ""
        vehicles = (result.vehicle,) if result.vehicle else ()
        return [
            (OBSERVATIONS, Observations(stamp, frame, self.source, vehicles)),
            (MIRROR_POINTS, RadarCloud.of_positions(stamp, frame, result.points)),
            (MIRROR_IMAGES, RadarCloud.of_positions(stamp, frame, result.images)),
            (MIRROR_MARKERS, Drawing(stamp, frame, _markers(result))),
            *self.mount(frame),
        ]


def _markers(result: ImagerResult) -> tuple[Shape, ...]:
    mirror_ends = to_xyz(to_complex(result.mirrors)).reshape(-1, 3)
    shapes = [
        Shape("mirror images", "dots", result.images, STRUCTURE_COLOUR, 0.05),
        Shape("mirrors found", "segments", mirror_ends, PANEL_COLOUR, 0.1),
        Shape("antennas found", "dots", result.points, HIDDEN_COLOUR, 0.06),
    ]
    if box := result.vehicle:
        x, y, z = box.position
        outline = box_outline(Pose.planar(x, y, box.heading, z), box.length, box.width)
        shapes.append(Shape("vehicles", "line", outline, HIDDEN_COLOUR, 0.04))
    return tuple(shapes)
