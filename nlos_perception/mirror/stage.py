"""The mirror imager: a capture, to the hidden vehicle's points and box."""

from contextlib import suppress
from dataclasses import dataclass, replace

from nlos_perception.core.errors import TransformError
from nlos_perception.core.outlines import box_outline
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observations, RadarCloud
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.imager import Imaging, MirrorImager, Sighting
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
class MirrorSettings(SensorSettings, Imaging):
    frame_id: str = parameter(
        "aperture", help="The aperture's frame, unless a capture names its own"
    )
    odom_frame: str = parameter("odom", help="A fixed frame, to remember mirrors in if TF has it")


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
        capture, pose = replace(record, frame=record.frame or self.settings.frame_id), None
        place = (capture.stamp, capture.frame)
        with suppress(TransformError):
            pose = self.transforms.lookup(self.settings.odom_frame, capture.frame, capture.stamp)
        sighting = self._imager.image(capture, pose)
        self.health.note = sighting.reason and f"no position: {sighting.reason}"
        found = (sighting.vehicle,) if sighting.vehicle else ()
        return [
            (OBSERVATIONS, Observations(*place, self.source, found)),
            (MIRROR_POINTS, RadarCloud.of_positions(*place, sighting.points)),
            (MIRROR_IMAGES, RadarCloud.of_positions(*place, sighting.images)),
            (MIRROR_MARKERS, Drawing(*place, _shapes(sighting))),
            *self.mount(capture.frame),
        ]


def _shapes(sighting: Sighting) -> tuple[Shape, ...]:
    shapes = [
        Shape("mirror images", "dots", sighting.images, STRUCTURE_COLOUR, 0.05),
        Shape(
            "mirrors found",
            "segments",
            to_xyz(to_complex(sighting.mirrors)).reshape(-1, 3),
            PANEL_COLOUR,
            0.1,
        ),
        Shape("antennas found", "dots", sighting.points, HIDDEN_COLOUR, 0.06),
    ]
    if box := sighting.vehicle:
        x, y, z = box.position
        outline = box_outline(Pose.planar(x, y, box.heading, z), box.length, box.width)
        shapes.append(Shape("vehicles", "line", outline, HIDDEN_COLOUR, 0.04))
    return tuple(shapes)
