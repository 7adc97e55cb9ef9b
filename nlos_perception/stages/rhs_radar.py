"""The RHS radar: scans of a holographic-surface antenna, to points."""

from dataclasses import dataclass, replace

from nlos_perception.core.drawing import VISIBLE, Drawing, Shape, sector_outline
from nlos_perception.core.parameters import parameter
from nlos_perception.rhs.codebook import load_codebook
from nlos_perception.rhs.detector import Pursuit, RhsDetector
from nlos_perception.rhs.scan import Scan
from nlos_perception.stages import topics
from nlos_perception.stages.stage import Output, SensorSettings, SensorStage, Surroundings
from nlos_perception.stages.topics import Topic


@dataclass(frozen=True, kw_only=True)
class RhsSettings(SensorSettings, Pursuit):
    frame_id: str = parameter(
        "rhs", help="Of a scan that names none. TF must place any other frame"
    )
    codebook: str = parameter("", help="From `nlos codebook`; empty for the shipped one")


class RhsStage(SensorStage[RhsSettings]):
    name = "rhs_radar"
    settings_type = RhsSettings
    reads = (topics.RHS_SCAN,)
    writes = (topics.RHS_POINTS, topics.RHS_MARKERS, topics.TF_STATIC)

    def __init__(self, settings: RhsSettings, surroundings: Surroundings | None = None) -> None:
        super().__init__(settings, surroundings)
        self._detector = RhsDetector(load_codebook(settings.codebook), settings)

    def process(self, topic: Topic, record: Scan) -> list[Output]:
        cloud = self._detector.points(replace(record, frame=record.frame or self.settings.frame_id))
        angles = self._detector.codebook.angles
        view = Shape(
            "sector", "line", sector_outline((0.0, 3.0), (angles.min(), angles.max())), VISIBLE
        )
        shapes = (view, Shape("points", "dots", cloud.positions, VISIBLE, 0.25))
        return [
            (topics.RHS_POINTS, cloud),
            (topics.RHS_MARKERS, Drawing(cloud.stamp, cloud.frame, shapes)),
        ]
