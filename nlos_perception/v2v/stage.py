"""The V2V estimator: another vehicle's samples or paths, to its pose and size."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.outlines import box_outline
from nlos_perception.core.parameters import parameter
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observations
from nlos_perception.runtime.sensor_stage import SensorSettings, SensorStage
from nlos_perception.runtime.stage import Output, StageContext
from nlos_perception.runtime.topics import OBSERVATIONS, TF_STATIC, Topic
from nlos_perception.v2v.estimator import Estimating, V2VEstimator, observe
from nlos_perception.v2v.frontend import FrontEnd, find_paths
from nlos_perception.v2v.geometry import LENGTH, USUAL_SIZE, WIDTH
from nlos_perception.v2v.paths import Heard, Paths
from nlos_perception.v2v.radio import Burst, Radio
from nlos_perception.v2v.solver import Vehicle
from nlos_perception.v2v.topics import V2V_MARKERS, V2V_PATHS, V2V_SAMPLES, V2V_VEHICLES
from nlos_perception.view.shapes import (
    HIDDEN_COLOUR,
    PANEL_COLOUR,
    STRUCTURE_COLOUR,
    Drawing,
    Shape,
    error_ellipse,
)


@dataclass(frozen=True, kw_only=True)
class V2VSettings(SensorSettings, Estimating):
    frame_id: str = parameter("v2v", help="Our array's frame, unless a message names its own")
    radio: Radio = parameter(Radio(), help="The waveforms and both arrays")
    front_end: FrontEnd = parameter(FrontEnd(), help="How samples become paths")


class V2VStage(SensorStage[V2VSettings]):
    name = "v2v_estimator"
    launch_switch = "v2v"
    source = "v2v"
    settings_type = V2VSettings
    reads = (V2V_SAMPLES, V2V_PATHS, TF_STATIC)
    writes = (OBSERVATIONS, V2V_VEHICLES, V2V_MARKERS, TF_STATIC)

    def __init__(self, settings: V2VSettings, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        self._estimator = V2VEstimator(settings)

    def reset(self) -> None:
        super().reset()
        self._estimator = V2VEstimator(self.settings)

    def process(self, topic: Topic, record: Burst | Heard) -> list[Output]:
        stamp, frame = record.stamp, record.frame or self.settings.frame_id
        if isinstance(record, Burst):
            transmitters: tuple[Paths, ...] = (
                find_paths(record, self.settings.radio, self.settings.front_end),
            )
        else:
            transmitters = record.transmitters
        vehicles = self._estimator.estimate(Heard(stamp, frame, transmitters))
        sure = tuple(observe(vehicle) for vehicle in vehicles.items if vehicle.status == "ok")
        shapes = tuple(shape for vehicle in vehicles.items for shape in _shapes(vehicle))
        return [
            (OBSERVATIONS, Observations(stamp, frame, self.source, sure)),
            (V2V_VEHICLES, vehicles),
            (V2V_MARKERS, Drawing(stamp, frame, shapes)),
            *self.mount(frame),
        ]


def _shapes(vehicle: Vehicle) -> list[Shape]:
    """An ambiguous vehicle is drawn in grey, in both its places."""
    if vehicle.status == "undetermined":
        return []
    colour = HIDDEN_COLOUR if vehicle.status == "ok" else STRUCTURE_COLOUR
    size = vehicle.state[[LENGTH, WIDTH]]
    length, width = np.where(np.isfinite(size), size, USUAL_SIZE)
    legs = np.stack(
        [vehicle.origins, vehicle.scatterers, vehicle.scatterers, 0 * vehicle.origins], axis=1
    )
    poses = [
        Pose.planar(*pose) for pose in (vehicle.pose, vehicle.rival) if np.isfinite(pose).all()
    ]
    return [
        Shape("paths", "segments", legs.reshape(-1, 3), colour, 0.04),
        Shape("scatterers", "dots", vehicle.scatterers, PANEL_COLOUR, 0.5),
        Shape(
            "uncertainty", "line", error_ellipse(poses[0].translation, vehicle.covariance), colour
        ),
        *(
            Shape("vehicles", "line", box_outline(pose, length, width), colour, 0.15)
            for pose in poses
        ),
    ]
