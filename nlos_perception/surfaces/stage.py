"""The surface estimator: radar clouds, to the surfaces near the vehicle."""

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
from nlos_perception.surfaces.gathering import ObjectFinder
from nlos_perception.surfaces.polynomial import fit_polynomials
from nlos_perception.surfaces.specular import fit_specular
from nlos_perception.surfaces.street import Streets, WallFinder
from nlos_perception.view.shapes import Drawing, surface_shape


@dataclass(frozen=True, kw_only=True)
class SurfaceSettings(CloudSettings, Streets):
    method: str = parameter(
        "street",
        help="For rough walls along a road; smooth objects at close range; or the thesis's fit",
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
        sweep, ego_fit = self.grounded(self.labelled(record))
        if not self._finder.add(sweep[ego_fit.static]):
            return []
        place, found = (sweep.stamp, self.settings.odom_frame), tuple(self._finder.surfaces)
        shapes = tuple(
            surface_shape(each, 0.2 if self.settings.method == "street" else 0.01) for each in found
        )
        return [
            (SURFACES, Surfaces(*place, found)),
            (SURFACE_MARKERS, Drawing(*place, shapes)),
        ]

    def _new_finder(self) -> WallFinder | ObjectFinder:
        if self.settings.method == "street":
            return WallFinder(self.settings)
        fit = fit_specular if self.settings.method == "specular" else fit_polynomials
        return ObjectFinder(fit, self.settings.period, self.settings.reach)
