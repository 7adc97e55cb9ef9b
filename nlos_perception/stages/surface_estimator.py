"""The surface estimator: radar clouds, to the surfaces near the vehicle."""

from dataclasses import dataclass

from nlos_perception.core.drawing import Drawing
from nlos_perception.core.parameters import parameter
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.transforms import TIME_JUMP
from nlos_perception.stages import topics
from nlos_perception.stages.clouds import CloudSettings, CloudStage
from nlos_perception.stages.stage import Output, Surroundings
from nlos_perception.stages.topics import Topic
from nlos_perception.surfaces.gathering import ObjectFinder
from nlos_perception.surfaces.polynomial import fit_polynomials
from nlos_perception.surfaces.specular import fit_specular
from nlos_perception.surfaces.street import Streets, WallFinder
from nlos_perception.surfaces.surface import Surfaces


@dataclass(frozen=True, kw_only=True)
class SurfaceSettings(CloudSettings, Streets):
    method: str = parameter(
        "street",
        help="For rough walls along a road; smooth objects at close range; or the thesis's fit",
        choices=("street", "specular", "polynomial"),
    )


class SurfaceStage(CloudStage[SurfaceSettings]):
    name = "surface_estimator"
    settings_type = SurfaceSettings
    niceness = 5
    reads = (topics.ANY_CLOUD, topics.ANY_SCAN, topics.TF, topics.TF_STATIC)
    writes = (topics.SURFACES, topics.SURFACE_MARKERS)

    def __init__(self, settings: SurfaceSettings, surroundings: Surroundings | None = None) -> None:
        super().__init__(settings, surroundings)
        self._finder, self._stamp = self._new_finder(), 0.0

    def process(self, topic: Topic, record: RadarCloud) -> list[Output]:
        sweep, stillness = self.grounded(self.labelled(record))
        if sweep.stamp < self._stamp - TIME_JUMP:
            self._finder = self._new_finder()
        self._stamp = sweep.stamp
        if not self._finder.add(sweep[stillness.still]):
            return []
        place, found = (sweep.stamp, self.settings.odom_frame), tuple(self._finder.surfaces)
        shapes = tuple(
            each.shape(0.2 if self.settings.method == "street" else 0.01) for each in found
        )
        return [
            (topics.SURFACES, Surfaces(*place, found)),
            (topics.SURFACE_MARKERS, Drawing(*place, shapes)),
        ]

    def _new_finder(self) -> WallFinder | ObjectFinder:
        if self.settings.method == "street":
            return WallFinder(self.settings)
        fit = fit_specular if self.settings.method == "specular" else fit_polynomials
        return ObjectFinder(fit, self.settings.period, self.settings.reach)
