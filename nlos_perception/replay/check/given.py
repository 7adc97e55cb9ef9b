"""The settings that the user has already. The check takes them as right until the drive denies them."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

from nlos_perception.core.errors import error_context
from nlos_perception.runtime.parameter_files import BAG_PARAMETERS, read_mounts, read_parameters
from nlos_perception.runtime.sensor_stage import Mount
from nlos_perception.runtime.stage import Settings
from nlos_perception.scene.cloud_stage import CloudSettings
from nlos_perception.scene.radar_settings import SingleRadarSettings

# The nodes that read clouds. Where they differ the last one holds, since it finds the road users.
_READERS = ("slam", "surface_estimator", "wall_relay")


@dataclass(frozen=True)
class GivenSettings:
    shared: CloudSettings
    base_frame: str  # It is empty unless it was stated.
    topics: frozenset[str]  # Those that were named in clouds and scans.
    mounts: dict[str, Mount]

    @classmethod
    def read(cls, bag: Path, parameters: str) -> "GivenSettings":
        """As in a replay, settings come from the bag's folder, and then from the file."""
        stored = bag / BAG_PARAMETERS
        names = {item.name for item in fields(CloudSettings)}
        values: Settings = {}
        mounts: dict[str, Mount] = {}
        shared = CloudSettings()
        for path in filter(None, (str(stored) if stored.is_file() else "", parameters)):
            nodes = read_parameters(path)
            for node in _READERS:
                values |= {k: v for k, v in nodes[node].items() if k.partition(".")[0] in names}
            mounts |= read_mounts(path)
            with error_context(path):
                shared = CloudSettings.from_mapping(values)
        topics = [name for kind in ("clouds", "scans") if kind in values for name in values[kind]]
        named = frozenset(name.lstrip("/") for name in topics if name)
        return cls(shared, values.get("base_frame", ""), named, mounts)

    def for_radar(self, topic: str, frame: str) -> SingleRadarSettings:
        """A radar's settings, with the nodes' own wherever it has none."""
        radar = self.shared.for_radar(topic, frame)
        return replace(
            radar,
            doppler_sign=radar.doppler_sign or self.shared.doppler_sign,
            doppler_std=radar.doppler_std or min(self.shared.doppler_std, 5),
            azimuth_std_deg=radar.azimuth_std_deg or self.shared.azimuth_std_deg,
        )
