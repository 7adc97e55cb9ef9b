"""The metasurface decoder: radar snapshots and the ego's place, to hidden road users."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.drawing import (
    HIDDEN,
    PANEL,
    Drawing,
    Shape,
    error_ellipse,
    sector_outline,
)
from nlos_perception.core.errors import InputError, TransformError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation, Observations, RadarCloud
from nlos_perception.metasurface.decoder import Decoding, MetasurfaceDecoder, OutOfRegionError
from nlos_perception.metasurface.site import Site, load_site
from nlos_perception.radar.snapshots import Snapshots
from nlos_perception.stages import topics
from nlos_perception.stages.stage import Output, Stage, Surroundings
from nlos_perception.stages.topics import Topic

SOURCE = "metasurface"


@dataclass(frozen=True, kw_only=True)
class DecoderSettings(Decoding):
    sites: tuple[str, ...] = parameter((), help="Site files from `nlos design`")
    odom_frame: str = parameter("odom", help="A fixed frame, for the ego's speed if TF has it")

    def check(self) -> None:
        if not self.sites:
            raise InputError("no site is given: set 'sites' to a list of site files")


class MetasurfaceStage(Stage[DecoderSettings]):
    name = "metasurface_decoder"
    settings_type = DecoderSettings
    reads = (topics.RADAR_SNAPSHOTS, topics.TF, topics.TF_STATIC)
    writes = (topics.OBSERVATIONS, topics.METASURFACE_POINTS, topics.METASURFACE_MARKERS)

    def __init__(self, settings: DecoderSettings, surroundings: Surroundings | None = None) -> None:
        super().__init__(settings, surroundings)
        self._decoders = [MetasurfaceDecoder(load_site(path), settings) for path in settings.sites]

    def process(self, topic: Topic, record: Snapshots) -> list[Output]:
        motions = [self._radar_motion(decoder.site, record) for decoder in self._decoders]
        found: list[Observation] = []
        shapes: list[Shape] = []
        unread = []
        for decoder, (pose, velocity) in zip(self._decoders, motions, strict=True):
            try:
                if velocity is None:
                    raise OutOfRegionError("the radar's speed is not known yet")
                targets = decoder.decode(record, pose, velocity)
            except OutOfRegionError as reason:
                unread.append(str(reason))
                targets = []
            found += targets
            shapes += _shapes(decoder.site, pose.inverse(), targets)
        self.health.note = "; ".join(unread)

        cloud = RadarCloud(
            record.stamp,
            record.frame,
            positions=np.reshape([target.position for target in found], (-1, 3)),
            doppler=np.array([target.doppler for target in found]),
            snr=np.full(len(found), np.nan),
            ambiguous=np.array([target.doppler_period > 0 for target in found], bool),
        )
        return [
            (topics.OBSERVATIONS, Observations(record.stamp, record.frame, SOURCE, tuple(found))),
            (topics.METASURFACE_POINTS, cloud),
            (topics.METASURFACE_MARKERS, Drawing(record.stamp, record.frame, tuple(shapes))),
        ]

    def _radar_motion(self, site: Site, snapshots: Snapshots) -> tuple[Pose, Real | None]:
        """The radar's pose and velocity in the site's frame."""
        place = (snapshots.frame, snapshots.stamp)
        pose = site.placement.pose.inverse() @ self.transforms.lookup(site.placement.frame, *place)
        # A localiser's corrections are jumps, not motion, so the speed is taken in odom if there is one.
        odom = self.settings.odom_frame
        fixed = odom if odom in self.transforms.ancestry(snapshots.frame) else site.placement.frame
        to_radar = self.transforms.lookup(fixed, *place).inverse()
        try:
            return pose, pose.rotate(to_radar.rotate(self.transforms.velocity(fixed, *place)))
        except TransformError:  # The very first pose.
            return pose, None


def _shapes(site: Site, site_pose: Pose, targets: list[Observation]) -> list[Shape]:
    """In the radar's frame."""
    region = sector_outline(site.hidden_region.ranges, site.hidden_region.angles)
    shapes = [
        Shape("panels", "segments", site_pose.apply(site.edges.reshape(-1, 3)), PANEL, 0.08),
        Shape("hidden region", "line", site_pose.apply(region), PANEL, 0.015),
    ]
    for target in targets:
        path = np.array([np.zeros(3), site_pose.translation, target.position])
        shapes += [
            Shape("paths", "line", path, HIDDEN, 0.015),
            Shape("targets", "dots", target.position[None], HIDDEN, 0.3),
            Shape("uncertainty", "line", error_ellipse(target.position, target.covariance), HIDDEN),
        ]
    return shapes
