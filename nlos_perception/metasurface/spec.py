"""What a user asks of `design_site`: a sketch of the corner, the radar and the weakest target."""

from dataclasses import dataclass, replace
from pathlib import Path

from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.io.files import shipped
from nlos_perception.io.stored_parameters import StoredParameters
from nlos_perception.metasurface.code import CODES
from nlos_perception.metasurface.material import Material
from nlos_perception.metasurface.site import Placement
from nlos_perception.radar.devices.link_budget import RadarModel

SPEC_VERSION = 1
Corners = tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True)
class Target(Parameters):
    """The weakest road user that must be found at the far end of the hidden region."""

    rcs_dbsm: float = parameter(-9.0, help="Radar cross-section", unit="dBsm", low=-40, high=40)
    height: float = parameter(
        0.0,
        help="Over which that is spread, since a beam lights only part; 0 for one bright point",
        unit="m",
        low=0,
        high=5,
    )
    snr_db: float = parameter(
        18.0,
        help="Echo through one panel over the noise, in a whole frame",
        unit="dB",
        low=0,
        high=60,
    )


@dataclass(frozen=True, kw_only=True)
class Layout(Parameters):
    """Limits on the panels, and choices that are worked out unless given."""

    resolution_deg: float = parameter(4.0, help="Widest angle bin", unit="deg", low=0.3, high=20)
    max_width: float = parameter(4.0, help="Of the whole row of panels", unit="m", low=0.1, high=20)
    max_height: float = parameter(0.8, help="Of a panel", unit="m", low=0.02, high=2)
    rows: int = parameter(1, help="Rows of patches on a panel", low=1, high=4)
    code: str = parameter("gray", help="The angle code", choices=CODES)
    beam_angles_deg: tuple[float, ...] | None = parameter(
        None, help="The beams, for the radar's design position", unit="deg", low=-80, high=80
    )
    patch_size: tuple[float, float] | None = parameter(
        None, help="Width and height of the area for one beam", unit="m", low=0.01, high=2
    )
    spacing: float | None = parameter(
        None, help="Between panel centres", unit="m", low=0.02, high=8
    )
    focus_range: float | None = parameter(None, help="Where beams meet", unit="m", low=1, high=200)
    radar_position: tuple[float, float] | None = parameter(
        None, help="The radar's design position, in the placement's frame", unit="m"
    )


@dataclass(frozen=True, kw_only=True)
class Spec(StoredParameters):
    """Corners are [x, y] in the placement's frame."""

    name: str = parameter("site", help="What to call the site")
    placement: Placement = parameter(Placement(), help="Where the panels will stand")
    hidden_region: Corners = parameter(help="Corners of the area to watch", unit="m")
    radar_region: Corners = parameter(help="Corners of the area where the radar will be", unit="m")
    radar: RadarModel = parameter(help="The radar that will read the panels")
    target: Target = parameter(Target(), help="The weakest target")
    material: Material = parameter(Material(), help="What the panels are printed from")
    layout: Layout = parameter(Layout(), help="Limits and fixed choices")

    def check(self) -> None:
        if not (2 <= len(self.hidden_region) <= 64 and 1 <= len(self.radar_region) <= 64):
            raise InputError("hidden_region takes 2 to 64 corners, and radar_region 1 to 64")


def load_spec(path: str | Path | None = None) -> Spec:
    """Read a spec; without a path, the reference site's. Its files are relative to it."""
    path = Path(path or shipped("config") / "reference_spec.yaml")
    spec = Spec.load(path, version=SPEC_VERSION)
    return replace(spec, radar=spec.radar.beside(path))
