"""The RHS radar's stage: from the scans of a holographic-surface antenna to point clouds."""

from dataclasses import dataclass, replace

from nlos_perception.core.parameters import parameter
from nlos_perception.rhs.codebook import load_codebook
from nlos_perception.rhs.detector import PursuitSettings, RhsDetector
from nlos_perception.rhs.scan import RhsScan
from nlos_perception.rhs.topics import RHS_MARKERS, RHS_POINTS, RHS_SCAN
from nlos_perception.runtime.sensor_stage import SensorSettings, SensorStage
from nlos_perception.runtime.stage import Output, StageContext
from nlos_perception.runtime.topics import TF_STATIC, Topic
from nlos_perception.view.shapes import VISIBLE_COLOUR, Drawing, Shape, sector_outline


@dataclass(frozen=True, kw_only=True)
class RhsSettings(SensorSettings, PursuitSettings):
    frame_id: str = parameter(
        "rhs",
        help="The frame given to a scan that names none. A scan's own frame must be in TF, if it is "
        "another one.",
    )
    codebook: str = parameter(
        "",
        is_path=True,
        help="A codebook file from `nlos codebook`. If empty, the shipped codebook is used.",
    )


class RhsStage(SensorStage[RhsSettings]):
    name = "rhs_radar"
    launch_switch = "rhs"
    radar_points = RHS_POINTS
    can_run_ahead = True
    settings_type = RhsSettings
    reads = (RHS_SCAN,)
    writes = (RHS_POINTS, RHS_MARKERS, TF_STATIC)

    def __init__(self, settings: RhsSettings, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        self._detector = RhsDetector(load_codebook(settings.codebook), settings)

    def process(self, topic: Topic, record: RhsScan) -> list[Output]:
        cloud = self._detector.points(replace(record, frame=record.frame or self.settings.frame_id))
        angles = self._detector.codebook.angles
        sector = Shape(
            "sector",
            "line",
            sector_outline((0.0, 3.0), (angles.min(), angles.max())),
            VISIBLE_COLOUR,
        )
        shapes = (sector, Shape("points", "dots", cloud.positions, VISIBLE_COLOUR, 0.25))
        return [
            (RHS_POINTS, cloud),
            (RHS_MARKERS, Drawing(cloud.stamp, cloud.frame, shapes)),
        ]
