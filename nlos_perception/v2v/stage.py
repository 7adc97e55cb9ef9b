"""The V2V estimator's stage. It turns another vehicle's samples or paths into its pose and size."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.outlines import box_outline
from nlos_perception.core.parameters import parameter
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observations
from nlos_perception.runtime.sensor_stage import SensorSettings, SensorStage
from nlos_perception.runtime.stage import Output, StageContext
from nlos_perception.runtime.topics import OBSERVATIONS, TF_STATIC, Topic
from nlos_perception.v2v.estimator import EstimatorSettings, V2VEstimator, to_observation
from nlos_perception.v2v.frontend import FrontEndSettings, find_paths
from nlos_perception.v2v.geometry import SIZE, SIZE_PRIOR_MEAN
from nlos_perception.v2v.paths import PathSet
from nlos_perception.v2v.radio import Burst, RadioSettings
from nlos_perception.v2v.topics import V2V_MARKERS, V2V_PATHS, V2V_SAMPLES, V2V_VEHICLES
from nlos_perception.v2v.vehicle import Vehicle
from nlos_perception.view.shapes import (
    HIDDEN_COLOUR,
    PANEL_COLOUR,
    STRUCTURE_COLOUR,
    Drawing,
    Shape,
    error_ellipse,
)


@dataclass(frozen=True, kw_only=True)
class V2VSettings(SensorSettings, EstimatorSettings):
    frame_id: str = parameter(
        "v2v", help="The frame of the receiving array, for a message that names none."
    )
    radio: RadioSettings = parameter(
        RadioSettings(), help="These settings describe the waveforms and both arrays."
    )
    front_end: FrontEndSettings = parameter(
        FrontEndSettings(), help="These settings control how paths are found in the samples."
    )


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

    def process(self, topic: Topic, record: Burst | PathSet) -> list[Output]:
        stamp = record.stamp
        frame = record.frame or self.settings.frame_id
        if isinstance(record, Burst):
            paths = find_paths(record, self.settings.radio, self.settings.front_end)
            snapshot = PathSet(stamp, frame, (paths,))
        else:
            snapshot = PathSet(stamp, frame, record.transmitters)
        vehicles = self._estimator.estimate(snapshot)
        observations = tuple(
            to_observation(vehicle) for vehicle in vehicles.items if vehicle.status == "ok"
        )
        shapes = tuple(shape for vehicle in vehicles.items for shape in _shapes(vehicle))
        return [
            (OBSERVATIONS, Observations(stamp, frame, self.source, observations)),
            (V2V_VEHICLES, vehicles),
            (V2V_MARKERS, Drawing(stamp, frame, shapes)),
            *self.mount(frame),
        ]


def _shapes(vehicle: Vehicle) -> list[Shape]:
    """The markers of one vehicle. An ambiguous one is drawn in grey, at both of its poses."""
    if vehicle.status == "undetermined":
        return []
    colour = HIDDEN_COLOUR if vehicle.status == "ok" else STRUCTURE_COLOUR
    size = vehicle.state[SIZE]
    length, width = np.where(np.isfinite(size), size, SIZE_PRIOR_MEAN)
    receiver = 0 * vehicle.origins
    legs = np.stack([vehicle.origins, vehicle.scatterers, vehicle.scatterers, receiver], axis=1)
    poses = [
        Pose.planar(x, y, heading)
        for x, y, heading in (vehicle.pose, vehicle.alternative_pose)
        if np.isfinite([x, y, heading]).all()
    ]
    ellipse = error_ellipse(poses[0].translation, vehicle.covariance)
    shapes = [
        Shape("paths", "segments", legs.reshape(-1, 3), colour, size=0.04),
        Shape("scatterers", "dots", vehicle.scatterers, PANEL_COLOUR, size=0.5),
        Shape("uncertainty", "line", ellipse, colour),
    ]
    for pose in poses:
        shapes.append(
            Shape("vehicles", "line", box_outline(pose, length, width), colour, size=0.15)
        )
    return shapes
