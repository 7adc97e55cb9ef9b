"""From a burst of samples to the delay and both angles of each path."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.v2v.music import paths_by_music
from nlos_perception.v2v.paths import Paths
from nlos_perception.v2v.radio import Burst, RadioSettings, matched_filter
from nlos_perception.v2v.sage import paths_by_sage


@dataclass(frozen=True, kw_only=True)
class FrontEndSettings(Parameters):
    """How samples become paths."""

    method: str = parameter(
        "sage",
        help="How paths are found: 'sage' fits their delays and angles together, and 'paper' picks "
        "peaks in delay and then runs 2D MUSIC.",
        choices=("sage", "paper"),
    )
    dynamic_range_db: float = parameter(
        27.0,
        help="A path this much weaker than the strongest of its cluster is left out.",
        unit="dB",
        low=3,
        high=60,
    )
    angle_floor_deg: float = parameter(
        0.15,
        help="The standard deviation of the angle error that remains after calibration.",
        unit="deg",
        low=0.001,
        high=10,
    )
    delay_floor: float = parameter(
        1e-10,
        help="The standard deviation of the delay error that remains after calibration.",
        unit="s",
        low=1e-13,
        high=1e-7,
    )


def find_paths(
    burst: Burst, radio: RadioSettings, settings: FrontEndSettings | None = None
) -> Paths:
    """Apply the matched filter, then find the paths in each cluster's impulse response."""
    settings = settings or FrontEndSettings()
    extract = paths_by_sage if settings.method == "sage" else paths_by_music
    min_power_ratio = 10 ** (-settings.dynamic_range_db / 10)
    cluster_numbers = [0] if burst.clusters == 1 else [1, 2, 3, 4]

    clusters = []
    estimates = []
    stds = []
    for number, response in zip(cluster_numbers, matched_filter(burst, radio), strict=True):
        estimate, std = extract(response, radio, min_power_ratio)
        clusters.append(np.full(estimate.shape[1], number))
        estimates.append(estimate)
        stds.append(std)
    aoa, aod, lag = np.concatenate(estimates, axis=1)
    aoa_std, aod_std, lag_std = np.concatenate(stds, axis=1)

    angle_floor = np.radians(settings.angle_floor_deg)
    return Paths.of(
        burst.vehicle,
        np.concatenate(clusters),
        aoa,
        aod,
        delay=(lag - radio.zero_delay_lag) / radio.bandwidth,
        aoa_std=np.hypot(aoa_std, angle_floor),
        aod_std=np.hypot(aod_std, angle_floor),
        delay_std=np.hypot(lag_std / radio.bandwidth, settings.delay_floor),
    )
