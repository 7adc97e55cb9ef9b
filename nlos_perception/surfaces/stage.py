"""The surface estimator's stage. It finds the surfaces near the vehicle in radar point clouds."""

import logging
from dataclasses import dataclass
from typing import Any

from nlos_perception.core.errors import InputError, NlosError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.status import SourceStatus
from nlos_perception.core.surfaces import Surfaces
from nlos_perception.runtime.stage import Output, Settings, StageContext
from nlos_perception.runtime.throttle import Throttle
from nlos_perception.runtime.topics import (
    ANY_CLOUD,
    ANY_SCAN,
    SOURCE_STATUS,
    SURFACE_MARKERS,
    SURFACES,
    TF,
    TF_STATIC,
    Topic,
)
from nlos_perception.scene.cloud_stage import CloudSettings, CloudStage
from nlos_perception.scene.layers import Layer
from nlos_perception.scene.reflectors.model import ReflectorModel, Streets
from nlos_perception.surfaces.accumulation import ObjectFinder
from nlos_perception.surfaces.polynomial import fit_polynomials
from nlos_perception.surfaces.priors import Priors, PriorSettings
from nlos_perception.surfaces.specular import fit_specular
from nlos_perception.view.shapes import Drawing, surface_shape

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class SurfaceSettings(PriorSettings, CloudSettings, Streets):
    method: str = parameter(
        "street",
        help="How surfaces are fitted: 'street' is for rough walls along a road, 'specular' is for "
        "smooth objects at close range, and 'polynomial' is the baseline of Lou (2018).",
        choices=("street", "specular", "polynomial"),
    )

    def check(self) -> None:
        super().check()
        radars = {name.lstrip("/") for name in self.clouds + self.scans}
        for topic in self.prior_topics:
            if topic.name.lstrip("/") in radars:
                raise InputError(f"'{topic.name}' is named both as a radar and as a prior")


class SurfaceStage(CloudStage[SurfaceSettings]):
    name = "surface_estimator"
    launch_switch = "walls"
    launched_by_default = True
    can_run_ahead = True
    settings_type = SurfaceSettings
    niceness = 5
    reads = (ANY_CLOUD, ANY_SCAN, *Priors.reads, TF, TF_STATIC)
    writes = (SURFACES, SURFACE_MARKERS, SOURCE_STATUS)

    def __init__(self, settings: SurfaceSettings, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        self._finder = self._new_finder()
        self._display = Throttle(0.25)
        self._priors = Priors(settings, self.transforms) if settings.has_priors else None
        self._prior_topics = settings.prior_topics
        self.inputs = (*self.inputs, *self._prior_topics)
        if self._priors is None:
            self.outputs = (SURFACES, SURFACE_MARKERS)

    @classmethod
    def replay_settings(cls, settings: Settings) -> Settings:
        """A replay must not write into the vehicle's map."""
        return {name: value for name, value in settings.items() if name != "save_walls"}

    @classmethod
    def fixed_frames(cls, settings: Settings) -> list[str]:
        has_map = any(map(settings.get, ("osm_map", "lanelet2_map", "saved_walls", "save_walls")))
        return [settings.get("map_frame", PriorSettings.map_frame)] if has_map else []

    def stop(self) -> None:
        try:
            if self._priors:
                self._priors.save()
        except (NlosError, OSError) as error:
            log.error("the walls are not saved: %s", error)

    def source_statuses(self) -> list[SourceStatus]:
        """Only the priors', since the wall relay reports on the radars."""
        if self._priors is None:
            return []
        self._priors.tick(self._reporter.stopwatch.elapsed)
        return self._priors.statuses()

    def reset(self) -> None:
        super().reset()
        if self._priors:
            self._priors.reset()
        self._display.reset()
        self._finder = self._new_finder()

    def process(self, topic: Topic, record: Any) -> list[Output]:
        if self._priors and topic in self._prior_topics:
            self._priors.add_message(topic, record)
            return []
        placed = self.prepare(topic, record)
        if placed is None:
            return []
        scan, ego_fit = self.over_ground(placed)
        still = scan[ego_fit.static]
        if self._priors:
            self._priors.add_scan(still)
        self._withdraw_overhead()
        if not self._finder.add(still):
            return []
        frame = self.settings.odom_frame
        surfaces = tuple(self._finder.surfaces)
        if self._priors:
            surfaces = tuple(self._priors.merged(list(surfaces), scan.stamp))
        outputs: list[Output] = [(SURFACES, Surfaces(scan.stamp, frame, surfaces))]
        is_street = self.settings.method == "street"
        if not is_street or self._display.due(scan.stamp):  # The others are fitted seldom.
            shapes = tuple(surface_shape(each, 0.2 if is_street else 0.01) for each in surfaces)
            outputs.append((SURFACE_MARKERS, Drawing(scan.stamp, frame, shapes)))
        return outputs

    def _withdraw_overhead(self) -> None:
        """Without elevation, a bridge has been fitted as a wall by the time that it is told apart."""
        whole = self.last_sorted
        if whole and whole.road is None and isinstance(self._finder, ReflectorModel):
            self._finder.withdraw(whole.scan.points[whole.layers == Layer.OVERHEAD])

    def _new_finder(self) -> ReflectorModel | ObjectFinder:
        if self.settings.method == "street":
            return ReflectorModel(self.settings)
        fit = fit_specular if self.settings.method == "specular" else fit_polynomials
        return ObjectFinder(fit, self.settings.period, self.settings.reach)
