"""The surface estimator's stage. It finds the surfaces near the vehicle in radar point clouds."""

from dataclasses import dataclass

from nlos_perception.core.parameters import parameter
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.surfaces import Surfaces
from nlos_perception.runtime.stage import Output, StageContext
from nlos_perception.runtime.topics import (
    ANY_CLOUD,
    ANY_SCAN,
    SURFACE_MARKERS,
    SURFACES,
    TF,
    TF_STATIC,
    Topic,
)
from nlos_perception.scene.cloud_stage import CloudSettings, CloudStage
from nlos_perception.scene.reflectors.model import ReflectorModel, Streets
from nlos_perception.surfaces.accumulation import ObjectFinder
from nlos_perception.surfaces.polynomial import fit_polynomials
from nlos_perception.surfaces.specular import fit_specular
from nlos_perception.view.shapes import Drawing, surface_shape


@dataclass(frozen=True, kw_only=True)
class SurfaceSettings(CloudSettings, Streets):
    method: str = parameter(
        "street",
        help="How surfaces are fitted: 'street' is for rough walls along a road, 'specular' is for "
        "smooth objects at close range, and 'polynomial' is the baseline of Lou (2018).",
        choices=("street", "specular", "polynomial"),
    )


class SurfaceStage(CloudStage[SurfaceSettings]):
    name = "surface_estimator"
    launch_switch = "walls"
    launched_by_default = True
    can_run_ahead = True
    settings_type = SurfaceSettings
    niceness = 5
    reads = (ANY_CLOUD, ANY_SCAN, TF, TF_STATIC)
    writes = (SURFACES, SURFACE_MARKERS)

    def __init__(self, settings: SurfaceSettings, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        self._finder = self._new_finder()

    def reset(self) -> None:
        super().reset()
        self._finder = self._new_finder()

    def process(self, topic: Topic, record: RadarCloud) -> list[Output]:
        placed = self.prepare(topic, record)
        if placed is None:
            return []
        scan, ego_fit = self.over_ground(placed)
        if not self._finder.add(scan[ego_fit.static]):
            return []
        frame = self.settings.odom_frame
        surfaces = tuple(self._finder.surfaces)
        line_width = 0.2 if self.settings.method == "street" else 0.01
        shapes = tuple(surface_shape(surface, line_width) for surface in surfaces)
        return [
            (SURFACES, Surfaces(scan.stamp, frame, surfaces)),
            (SURFACE_MARKERS, Drawing(scan.stamp, frame, shapes)),
        ]

    def _new_finder(self) -> ReflectorModel | ObjectFinder:
        if self.settings.method == "street":
            return ReflectorModel(self.settings)
        fit = fit_specular if self.settings.method == "specular" else fit_polynomials
        return ObjectFinder(fit, self.settings.period, self.settings.reach)
