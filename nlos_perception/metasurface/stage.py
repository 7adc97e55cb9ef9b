"""The metasurface decoder's stage: from radar snapshots and the ego's pose to hidden road users."""

import logging
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, TransformError, error_kind
from nlos_perception.core.parameters import parameter
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation, Observations, RadarCloud
from nlos_perception.core.visibility import ClearedRegion
from nlos_perception.metasurface.decoder import (
    DecoderSettings,
    MetasurfaceDecoder,
    OutOfRegionError,
)
from nlos_perception.metasurface.site import Site, load_site
from nlos_perception.metasurface.topics import METASURFACE_MARKERS, METASURFACE_POINTS
from nlos_perception.radar.dsp.snapshots import Snapshots
from nlos_perception.radar.topics import RADAR_SNAPSHOTS
from nlos_perception.runtime.stage import Output, Settings, Stage, StageContext
from nlos_perception.runtime.topics import CLEARED_REGIONS, OBSERVATIONS, TF, TF_STATIC, Topic
from nlos_perception.view.shapes import (
    HIDDEN_COLOUR,
    PANEL_COLOUR,
    Drawing,
    Shape,
    error_ellipse,
    sector_outline,
)

log = logging.getLogger(__name__)

_Motion = tuple[Pose, Real | None]  # The radar's pose and velocity in a site's frame.


@dataclass(frozen=True, kw_only=True)
class MetasurfaceSettings(DecoderSettings):
    sites: tuple[str, ...] = parameter(
        (), is_path=True, help="The site files to decode, as `nlos design` writes them."
    )
    odom_frame: str = parameter(
        "odom",
        help="The frame in which the ego's velocity is measured. If TF lacks it, the site's frame is used.",
    )

    def check(self) -> None:
        if not self.sites:
            raise InputError("no site is given: set 'sites' to a list of site files")


class MetasurfaceStage(Stage[MetasurfaceSettings]):
    name = "metasurface_decoder"
    launch_switch = "metasurface"
    source = "metasurface"
    settings_type = MetasurfaceSettings
    reads = (RADAR_SNAPSHOTS, TF, TF_STATIC)
    writes = (OBSERVATIONS, METASURFACE_POINTS, METASURFACE_MARKERS, CLEARED_REGIONS)

    def __init__(self, settings: MetasurfaceSettings, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        self._decoders = [MetasurfaceDecoder(load_site(path), settings) for path in settings.sites]

    @classmethod
    def replay_settings(cls, settings: Settings) -> Settings | None:
        return settings if settings.get("sites") else None

    @classmethod
    def fixed_frames(cls, settings: Settings) -> list[str]:
        return [load_site(path).placement.frame for path in settings["sites"]]

    def reset(self) -> None:
        super().reset()
        self.health.fault = ""
        for decoder in self._decoders:
            decoder.reset()

    def process(self, topic: Topic, record: Snapshots) -> list[Output]:
        motions = self._radar_motions(record)
        if not motions:
            return []  # An empty message would say that nobody is there.
        found: list[Observation] = []
        shapes: list[Shape] = []
        cleared: list[Output] = []
        skip_reasons = []
        for decoder, (pose, velocity) in motions.items():
            try:
                if velocity is None:
                    raise OutOfRegionError("the radar's speed is not known yet")
                targets = decoder.decode(record, pose, velocity)
            except OutOfRegionError as reason:
                skip_reasons.append(str(reason))
                targets = []
            else:
                if not targets:
                    outline = _hidden_outline(decoder.site, pose.inverse())
                    cleared.append(
                        (CLEARED_REGIONS, ClearedRegion(record.stamp, record.frame, outline))
                    )
            found += targets
            shapes += _shapes(decoder.site, pose.inverse(), targets)
        self.health.note = "; ".join(skip_reasons)

        cloud = RadarCloud(
            record.stamp,
            record.frame,
            positions=np.reshape([target.position for target in found], (-1, 3)),
            doppler=np.array([target.doppler for target in found]),
            snr=np.full(len(found), np.nan),
            ambiguous=np.array([target.doppler_period > 0 for target in found], bool),
        )
        return [
            (OBSERVATIONS, Observations(record.stamp, record.frame, self.source, tuple(found))),
            (METASURFACE_POINTS, cloud),
            (METASURFACE_MARKERS, Drawing(record.stamp, record.frame, tuple(shapes))),
            *cleared,
        ]

    def _radar_motions(self, snapshots: Snapshots) -> dict[MetasurfaceDecoder, _Motion]:
        """The radar's motion for each site that TF places. A site that it does not costs only itself."""
        frame, stamp = snapshots.frame, snapshots.stamp
        odom = self.settings.odom_frame
        # A localiser's corrections are jumps, not motion, so the speed is taken in odom if there is one.
        has_odom = self.transforms.connects(odom, frame)
        if has_odom:
            self.transforms.lookup(odom, frame, stamp)  # If it is late, the frame waits for it.
        motions = {}
        faults = []
        for path, decoder in zip(self.settings.sites, self._decoders, strict=True):
            fixed_frame = odom if has_odom else decoder.site.placement.frame
            try:
                motions[decoder] = self._radar_motion(decoder.site, fixed_frame, snapshots)
            except TransformError as error:
                faults.append(f"the site {path} is not decoded: {error}")
        if not (motions or has_odom):
            raise TransformError(faults[0])
        fault = "; ".join(faults)
        if fault and error_kind(fault) != error_kind(self.health.fault):
            log.warning("%s", fault)
        self.health.fault = fault
        return motions

    def _radar_motion(self, site: Site, fixed_frame: str, snapshots: Snapshots) -> _Motion:
        frame, stamp = snapshots.frame, snapshots.stamp
        placement = site.placement
        correction = self.transforms.lookup_lately(placement.frame, fixed_frame, stamp)
        in_fixed_frame = self.transforms.lookup(fixed_frame, frame, stamp)
        pose = placement.pose.inverse() @ correction @ in_fixed_frame
        to_radar = in_fixed_frame.inverse()
        try:
            velocity = self.transforms.velocity(fixed_frame, frame, stamp)
        except TransformError:  # The very first pose has no velocity yet.
            return pose, None
        return pose, pose.rotate(to_radar.rotate(velocity))


def _hidden_outline(site: Site, site_pose: Pose) -> Real:
    """The region that the panels watch, in the radar's frame."""
    return site_pose.apply(sector_outline(site.hidden_region.ranges, site.hidden_region.angles))


def _shapes(site: Site, site_pose: Pose, targets: list[Observation]) -> list[Shape]:
    """Markers for the site and its targets, in the radar's frame."""
    shapes = [
        Shape("panels", "segments", site_pose.apply(site.edges.reshape(-1, 3)), PANEL_COLOUR, 0.08),
        Shape("hidden region", "line", _hidden_outline(site, site_pose), PANEL_COLOUR, 0.015),
    ]
    for target in targets:
        path = np.array([np.zeros(3), site_pose.translation, target.position])
        shapes += [
            Shape("paths", "line", path, HIDDEN_COLOUR, 0.015),
            Shape("targets", "dots", target.position[None], HIDDEN_COLOUR, 0.3),
            Shape(
                "uncertainty",
                "line",
                error_ellipse(target.position, target.covariance),
                HIDDEN_COLOUR,
            ),
        ]
    return shapes
