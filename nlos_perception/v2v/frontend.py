"""From a burst of samples to the delay and both angles of each path."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.v2v.music import paths_by_music
from nlos_perception.v2v.paths import Paths
from nlos_perception.v2v.radio import Burst, Radio, matched_filter
from nlos_perception.v2v.sage import paths_by_sage


@dataclass(frozen=True, kw_only=True)
class FrontEnd(Parameters):
    """How samples become paths."""

    method: str = parameter(
        "sage",
        help="A joint fit, or the paper's delay peaks and 2D MUSIC",
        choices=("sage", "paper"),
    )
    dynamic_range_db: float = parameter(
        27.0,
        help="Paths this far below a cluster's strongest are left out",
        unit="dB",
        low=3,
        high=60,
    )
    angle_floor_deg: float = parameter(
        0.15, help="Angle error that the arrays' calibration leaves", unit="deg", low=0.001, high=10
    )
    delay_floor: float = parameter(1e-10, help="The same for delay", unit="s", low=1e-13, high=1e-7)


def find_paths(burst: Burst, radio: Radio, settings: FrontEnd | None = None) -> Paths:
    settings = settings or FrontEnd()
    extract = paths_by_sage if settings.method == "sage" else paths_by_music
    weakest = 10 ** (-settings.dynamic_range_db / 10)
    found = [extract(response, radio, weakest) for response in matched_filter(burst, radio)]
    numbers = [0] if burst.clusters == 1 else [1, 2, 3, 4]
    (aoa, aod, lag), deviations = (
        np.concatenate(parts, axis=1) for parts in zip(*found, strict=True)
    )
    return Paths.of(
        burst.vehicle,
        np.repeat(numbers, [values.shape[1] for values, _ in found]),
        aoa,
        aod,
        (lag - radio.early) / radio.bandwidth,
        aoa_std=np.hypot(deviations[0], np.radians(settings.angle_floor_deg)),
        aod_std=np.hypot(deviations[1], np.radians(settings.angle_floor_deg)),
        delay_std=np.hypot(deviations[2] / radio.bandwidth, settings.delay_floor),
    )
