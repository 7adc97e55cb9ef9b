"""What a user asks of `design_site`: a sketch of the corner, the radar and the weakest target."""

from dataclasses import dataclass, replace
from pathlib import Path

from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.io.files import shipped
from nlos_perception.io.stored_parameters import StoredParameters
from nlos_perception.metasurface.angle_code import CODES
from nlos_perception.metasurface.material import Material
from nlos_perception.metasurface.site import Placement
from nlos_perception.radar.devices.link_budget import RadarModel

SPEC_VERSION = 1
Corners = tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True)
class Target(Parameters):
    """The weakest road user that must be found at the far end of the hidden region."""

    rcs_dbsm: float = parameter(
        -9.0, help="The radar cross-section of the weakest target.", unit="dBsm", low=-40, high=40
    )
    height: float = parameter(
        0.0,
        help="The height over which the target's cross-section is spread, of which a beam lights only "
        "a part. Use 0 for a point target.",
        unit="m",
        low=0,
        high=5,
    )
    snr_db: float = parameter(
        18.0,
        help="The signal-to-noise ratio that the target's echo through one panel must reach in a whole"
        " frame.",
        unit="dB",
        low=0,
        high=60,
    )


@dataclass(frozen=True, kw_only=True)
class Layout(Parameters):
    """Limits on the panels, and choices that are worked out unless given."""

    resolution_deg: float = parameter(
        4.0,
        help="The largest allowed angle between neighbouring beams.",
        unit="deg",
        low=0.3,
        high=20,
    )
    max_width: float = parameter(
        4.0,
        help="The largest allowed width of the whole row of panels.",
        unit="m",
        low=0.1,
        high=20,
    )
    max_height: float = parameter(
        0.8, help="The largest allowed height of a panel.", unit="m", low=0.02, high=2
    )
    rows: int = parameter(
        1, help="The number of rows of patches on a panel. A patch forms one beam.", low=1, high=4
    )
    code: str = parameter(
        "gray", help="The code that says which panels light which beam.", choices=CODES
    )
    beam_angles_deg: tuple[float, ...] | None = parameter(
        None,
        help="The beams' angles from the panels' normal, for the radar's design position. They are "
        "worked out unless given.",
        unit="deg",
        low=-80,
        high=80,
    )
    patch_size: tuple[float, float] | None = parameter(
        None,
        help="The width and height of the area that forms one beam. They are worked out unless given.",
        unit="m",
        low=0.01,
        high=2,
    )
    spacing: float | None = parameter(
        None,
        help="The distance between the centres of neighbouring panels. It is worked out unless given.",
        unit="m",
        low=0.02,
        high=8,
    )
    focus_range: float | None = parameter(
        None,
        help="The distance at which the beams are focused. It is worked out unless given.",
        unit="m",
        low=1,
        high=200,
    )
    radar_position: tuple[float, float] | None = parameter(
        None,
        help="The radar position for which the panels are focused, in the placement's frame. It is "
        "worked out unless given.",
        unit="m",
    )


@dataclass(frozen=True, kw_only=True)
class Spec(StoredParameters):
    """What a site must do. A region's corners are [x, y] in the placement's frame."""

    name: str = parameter("site", help="The site's name in messages.")
    placement: Placement = parameter(Placement(), help="Where the panels will stand.")
    hidden_region: Corners = parameter(
        help="The corners of the hidden area to be watched, in the placement's frame.", unit="m"
    )
    radar_region: Corners = parameter(
        help="The corners of the area where the radar will be, in the placement's frame.", unit="m"
    )
    radar: RadarModel = parameter(help="The radar that will read the panels.")
    target: Target = parameter(Target(), help="The weakest target that must be found.")
    material: Material = parameter(
        Material(), help="The material from which the panels are printed."
    )
    layout: Layout = parameter(
        Layout(), help="Limits on the panels, and choices that are otherwise worked out."
    )

    def check(self) -> None:
        if not (2 <= len(self.hidden_region) <= 64 and 1 <= len(self.radar_region) <= 64):
            raise InputError("hidden_region takes 2 to 64 corners, and radar_region 1 to 64")


def load_spec(path: str | Path | None = None) -> Spec:
    """Read a spec; without a path, the reference site's. Its files are relative to it."""
    path = Path(path or shipped("config") / "reference_spec.yaml")
    spec = Spec.load(path, version=SPEC_VERSION)
    return replace(spec, radar=spec.radar.beside(path))
