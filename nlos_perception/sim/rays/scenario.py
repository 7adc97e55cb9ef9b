"""A ray-traced scene as a user writes it in YAML. Positions are [x, y] in the frame ``map``."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED, Mask, Real, length
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose import Pose
from nlos_perception.io.files import find_beside, shipped
from nlos_perception.io.text import format_yaml
from nlos_perception.sim.rigs import PeriodicSensorSettings, Rig
from nlos_perception.sim.scenario import Scenario

RAYS_VERSION = 1
SUFFIX = ".rays.yaml"
FREQUENCY = 77e9  # Hz
WAVELENGTH = LIGHT_SPEED / FREQUENCY  # m
REFERENCE_RANGE = 100.0  # m, at which a radar's snr_db is stated
CITIES = ("munich", "florence", "etoile")  # Sionna's san_francisco has hills, and our road is flat.
# Those of ITU-R P.2040 that Sionna defines at 77 GHz, and of which a facade may be built.
WALL_MATERIALS = ("concrete", "glass", "wood", "metal")
_MAX_RADARS = 6
_MAX_FALSE_ALARMS = 10_000  # in a scan
_MAX_OFFSET = 2000.0  # m. Sionna's single precision is then 0.1 mm, a fortieth of a wavelength.


@dataclass(frozen=True, kw_only=True)
class TracedRadar(PeriodicSensorSettings):
    """A vertically polarised 77 GHz radar. The defaults are assumed, typical values."""

    position: tuple[float, float, float] = parameter(
        (3.6, 0.0, 0.6),  # Behind the bumper's skin, so that it is not inside what the ego touches.
        help="The radar's position in base_link, whose origin is on the ground under the rear axle.",
        unit="m",
        low=-50,
        high=50,
    )
    period: float = parameter(
        0.05, help="The time between the radar's scans.", unit="s", low=0.01, high=60
    )
    field_of_view_deg: float = parameter(
        120.0, help="The full width of the field of view in azimuth.", unit="deg", low=5, high=170
    )
    max_range: float = parameter(
        100.0, help="The largest range that is reported.", unit="m", low=1, high=300
    )
    max_speed: float = parameter(
        40.0, help="The largest Doppler speed that is reported.", unit="m/s", low=1, high=200
    )
    # 12 dBm, two antennas of 12 dBi, a noise figure of 14 dB, 10 ms, four receivers, 5 dB of loss.
    snr_db: float = parameter(
        16.0,
        help="The signal-to-noise ratio of 1 m^2 that is 100 m straight ahead in free space.",
        unit="dB",
        low=-30,
        high=60,
    )
    threshold_db: float = parameter(
        12.0,
        help="The detection threshold over the noise. It also sets the rate of false alarms.",
        unit="dB",
        low=6,
        high=40,
    )
    beamwidth_deg: tuple[float, float] = parameter(
        (90.0, 20.0),
        help="The full half-power width of each antenna's beam, as [azimuth, elevation].",
        unit="deg",
        low=1,
        high=1e4,
    )
    range_resolution: float = parameter(
        0.25, help="The depth of a resolution cell.", unit="m", low=0.02, high=5
    )
    azimuth_resolution_deg: float = parameter(
        4.0, help="The width of a resolution cell, straight ahead.", unit="deg", low=0.2, high=60
    )
    doppler_resolution: float = parameter(
        0.2, help="The Doppler width of a resolution cell.", unit="m/s", low=0.02, high=5
    )
    elevation: bool = parameter(
        True, help="If true, the radar measures elevation. If false, every point has z = 0."
    )

    def check(self) -> None:
        if self.position[2] <= 0:
            raise InputError("position: the radar must be above the road")
        if self.false_alarms > _MAX_FALSE_ALARMS:
            raise InputError(
                f"threshold_db {self.threshold_db:g} gives {self.false_alarms:.0f} false alarms "
                f"in a scan, more than the limit of {_MAX_FALSE_ALARMS}"
            )

    def covers(self, pose: Pose, points: Real) -> Mask:
        """Whether points (..., 3) are within the azimuth and range of the radar that has this pose."""
        local = pose.inverse().apply(points)
        ahead = np.abs(np.arctan2(local[..., 1], local[..., 0])) < self.max_azimuth
        return np.asarray(ahead & (length(local) < self.max_range))

    @property
    def max_azimuth(self) -> float:
        return float(np.radians(self.field_of_view_deg) / 2)

    @property
    def threshold(self) -> float:
        """The detection threshold, as a multiple of the noise power."""
        return float(10 ** (self.threshold_db / 10))

    @property
    def cell(self) -> Real:
        """The size of a resolution cell in range (m), sine of azimuth, and Doppler (m/s)."""
        width = np.radians(self.azimuth_resolution_deg)
        return np.array([self.range_resolution, width, self.doppler_resolution])

    @property
    def false_alarms(self) -> float:
        """Their mean number in a scan. Noise passes a threshold T in a cell with the chance exp(-T)."""
        extent = np.array([self.max_range, 2 * np.sin(self.max_azimuth), 2 * self.max_speed])
        return float(np.prod(extent / self.cell) * np.exp(-self.threshold))


@dataclass(frozen=True, kw_only=True)
class Buildings(Parameters):
    """Where the buildings come from. They stand on the plane z = 0."""

    city: str = parameter("", help="One of the cities that Sionna RT ships.", choices=("", *CITIES))
    mesh: str = parameter("", help="A PLY, OBJ, STL or GLB file, in metres with z up.")
    osm: str = parameter("", help="An OpenStreetMap extract, as .osm or .osm.pbf.")
    origin_deg: tuple[float, float] | None = parameter(
        None,
        help="The [latitude, longitude] from which an extract is measured, with x east and y north. "
        "The default is the middle of its buildings.",
        unit="deg",
        low=-180,
        high=180,
    )
    centre: tuple[float, float] = parameter(
        (0.0, 0.0),
        help="The point [x, y] of the city, mesh or extract that becomes the origin of map.",
        unit="m",
        low=-1e7,
        high=1e7,
    )

    def check(self) -> None:
        if sum(map(bool, (self.city, self.mesh, self.osm))) != 1:
            raise InputError("give exactly one of city, mesh and osm")
        if self.origin_deg and not self.osm:
            raise InputError("origin_deg belongs to an osm extract")
        if self.origin_deg and abs(self.origin_deg[0]) > 90:
            raise InputError("origin_deg: the latitude comes first, and is at most 90")

    @property
    def source(self) -> str:
        """The city's name, or the file's path."""
        return self.city or self.mesh or self.osm


@dataclass(frozen=True, kw_only=True)
class Bridge(Parameters):
    """A level deck above the road, made of the walls' material."""

    start: tuple[float, float] = parameter(
        help="One end of the deck's centre line, as [x, y].", unit="m", low=-1e5, high=1e5
    )
    end: tuple[float, float] = parameter(
        help="The other end of the centre line, as [x, y].", unit="m", low=-1e5, high=1e5
    )
    width: float = parameter(3.0, help="The width of the deck.", unit="m", low=0.1, high=200)
    clearance: float = parameter(
        4.5, help="The height of the deck's underside.", unit="m", low=2, high=50
    )

    def check(self) -> None:
        if self.start == self.end:
            raise InputError("a bridge's two ends are the same")


@dataclass(frozen=True, kw_only=True)
class Materials(Parameters):
    """How well the street mirrors. The defaults are assumed values."""

    walls: str = parameter(
        "concrete", help="The material of buildings, walls and bridges.", choices=WALL_MATERIALS
    )
    wall_roughness: float = parameter(
        0.0004, help="The RMS height of a wall's surface.", unit="m", low=0, high=0.05
    )
    road_roughness: float = parameter(
        0.0008, help="The RMS height of the road's surface.", unit="m", low=0, high=0.05
    )
    vehicle_loss_db: float = parameter(
        6.0,
        help="How much less a vehicle's curved side mirrors than a flat metal plate does.",
        unit="dB",
        low=0,
        high=100,
    )


@dataclass(frozen=True, kw_only=True)
class Clutter(Parameters):
    """The still scatterers, whose cross-sections are log-normal. The defaults are assumed values."""

    facade_density: float = parameter(
        0.7,
        help="The number of scatterers, such as frames and pipes, on each metre of wall or bridge.",
        unit="1/m",
        low=0,
        high=10,
    )
    facade_rcs_dbsm: float = parameter(
        -15.0, help="The median cross-section of one of them.", unit="dBsm", low=-80, high=30
    )
    road_density: float = parameter(
        0.5,
        help="The number of scatterers, such as joints and stones, on each square metre of road.",
        unit="1/m^2",
        low=0,
        high=20,
    )
    road_rcs_dbsm: float = parameter(
        -42.0, help="The median cross-section of one of them.", unit="dBsm", low=-80, high=30
    )
    spread_db: float = parameter(
        6.0, help="The standard deviation of both cross-sections.", unit="dB", low=0, high=20
    )


@dataclass(frozen=True, kw_only=True)
class OdometryErrors(Parameters):
    """The errors of dead reckoning from the wheels' speed and a gyro."""

    scale: float = parameter(
        0.0, help="The fraction by which the wheels overstate the speed.", low=-0.5, high=0.5
    )
    gyro_bias_deg: float = parameter(
        0.0, help="What the gyro adds to the yaw rate.", unit="deg/s", low=-10, high=10
    )
    distance_noise: float = parameter(
        0.0, help="The random walk of the distance travelled.", unit="m/s^0.5", low=0, high=1
    )
    yaw_noise_deg: float = parameter(
        0.0, help="The random walk of the heading.", unit="deg/s^0.5", low=0, high=10
    )


@dataclass(frozen=True, kw_only=True)
class TracedScenario(Scenario):
    """A whole scenario file for the ray tracer."""

    radars: tuple[TracedRadar, ...] = parameter((TracedRadar(),), help="The ego vehicle's radars.")
    buildings: Buildings | None = parameter(None, help="The buildings, if there are any.")
    bridges: tuple[Bridge, ...] = parameter((), help="The bridges over the road.")
    materials: Materials = parameter(Materials(), help="How well the street mirrors.")
    clutter: Clutter = parameter(Clutter(), help="The still scatterers on facades and the road.")
    odometry_errors: OdometryErrors = parameter(
        OdometryErrors(), help="The errors of the published odometry."
    )

    def check(self) -> None:
        super().check()
        if not 1 <= len(self.radars) <= _MAX_RADARS:
            raise InputError(f"radars: there must be from 1 to {_MAX_RADARS}")
        if self.sites or any(user.v2v_arrays or user.mirror_antennas for user in self.road_users):
            raise InputError("the ray tracer has no sites, v2v_arrays or mirror_antennas")
        if np.abs(np.array(self.ego.path)[:, 1:]).max() > _MAX_OFFSET:
            raise InputError(
                f"ego: the path must stay within {_MAX_OFFSET:g} m of the origin; "
                "move the origin with buildings.centre"
            )

    @cached_property
    def sensors(self) -> dict[str, Rig]:
        return {f"radar_{number}": radar for number, radar in enumerate(self.radars, 1)}

    def with_files_beside(self, path: Path) -> "TracedScenario":
        if not self.buildings:
            return self
        mesh, osm = (
            name and str(find_beside(path, name))
            for name in (self.buildings.mesh, self.buildings.osm)
        )
        return replace(self, buildings=replace(self.buildings, mesh=mesh, osm=osm))

    def to_yaml(self) -> str:
        """Every value is written, so that a later change of a default leaves the drive as it was."""
        return format_yaml(self.to_mapping(), version=RAYS_VERSION)


def traced_scenario_path(name: str | Path) -> Path:
    """The path of the shipped scenario with that name, or else of the file with that name."""
    example = shipped("config") / f"{name}{SUFFIX}"
    is_shipped = Path(name).name == str(name) and example.is_file()
    return example if is_shipped else Path(name).absolute()


def load_traced_scenario(name: str | Path) -> TracedScenario:
    """Read a scenario. The files that it names are looked for beside it."""
    path = traced_scenario_path(name)
    return TracedScenario.load(path, version=RAYS_VERSION).with_files_beside(path)
