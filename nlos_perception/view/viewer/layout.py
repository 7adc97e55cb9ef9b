"""Which views the viewer shows, and where."""

from collections.abc import Sequence

import numpy as np
import rerun.blueprint as rrb

from nlos_perception.core.arrays import direction
from nlos_perception.view.viewer.warning_pages import WarningPage

TIMELINE = "elapsed"
KEY_SIZE = (700, 60)  # In the units of its own view.
MAX_TABS = 12  # No more fit side by side.

_GROUND = (24, 27, 31)
_FIELD_OF_VIEW = np.radians(55)  # Rerun's, from the top of a view to its bottom.
_MARGIN = 3.0  # m round what a warning rests on


def layout(
    span: tuple[float, float], pages: Sequence[WarningPage], at: float | None
) -> rrb.Blueprint:
    """The drive is on the left, with the warnings and the events beside it and the timeline below."""
    drive = rrb.Vertical(_drive_views(), _key(), row_shares=[9, 1.3])
    side: rrb.Container | rrb.View = _events()
    if pages:
        side = rrb.Vertical(_warning_tabs(pages, at), side, row_shares=[3, 1])
    ends = (rrb.TimeRangeBoundary.absolute(seconds=time) for time in span)
    whole_drive = rrb.TimeAxis(view_range=rrb.TimeRange(*ends))
    timeline = rrb.StateTimelineView(origin="timeline", name="Timeline", time_view=whole_drive)
    return rrb.Blueprint(
        rrb.Vertical(
            rrb.Horizontal(drive, side, column_shares=[2, 1]), timeline, row_shares=[3.8, 1]
        ),
        rrb.BlueprintPanel(state="collapsed"),
        rrb.SelectionPanel(state="collapsed"),
        rrb.TimePanel(state="collapsed", timeline=TIMELINE),
    )


def _drive_views() -> rrb.Tabs:
    """Two cameras are fixed to the vehicle, since their views are drawn in its frame."""
    behind = rrb.EyeControls3D(position=[-14, 0, 28], look_target=[15, 0, 0], eye_up=[0, 0, 1])
    above = rrb.EyeControls3D(position=[24, 0, 90], look_target=[25, 0, 0], eye_up=[0, 0, 1])
    return rrb.Tabs(
        _scene("From behind", "world/ego", "world/**", behind),
        _scene("From above", "world/ego", "world/**", above),
        _scene("Free camera", "world", "world/**", None),
    )


def _scene(name: str, origin: str, contents: str, eye: rrb.EyeControls3D | None) -> rrb.View:
    grid = rrb.LineGrid3D(spacing=10, color=(255, 255, 255, 12))
    return rrb.Spatial3DView(
        name=name,
        origin=origin,
        contents=f"/{contents}",
        eye_controls=eye,
        background=_GROUND,
        line_grid=grid,
    )


def _key() -> rrb.View:
    bounds = rrb.VisualBounds2D(x_range=[0, KEY_SIZE[0]], y_range=[0, KEY_SIZE[1]])
    return rrb.Spatial2DView(
        origin="key", name="Key", background=_GROUND, visual_bounds=bounds, titlebar=False
    )


def _events() -> rrb.View:
    columns = rrb.TextLogColumns(
        timeline_columns=[rrb.encodings.TimelineColumn(TIMELINE)],
        text_log_columns=[rrb.encodings.TextLogColumn("Body")],
    )
    return rrb.TextLogView(origin="events", name="Events", columns=columns)


def _warning_tabs(pages: Sequence[WarningPage], at: float | None) -> rrb.Tabs:
    """Those nearest to the time ``at``, or else the first ones."""
    nearest = sorted(pages, key=lambda page: abs(page.elapsed - (at or 0.0)))[:MAX_TABS]
    shown = sorted(nearest, key=lambda page: page.elapsed)
    return rrb.Tabs(*map(_warning_tab, shown), active_tab=shown.index(nearest[0]))


def _warning_tab(page: WarningPage) -> rrb.Container:
    """The camera looks down from a little behind the vehicle, and has all the evidence in view."""
    distance = (page.radius + _MARGIN) / np.tan(_FIELD_OF_VIEW / 2)
    backwards = np.array([0, 0, 1]) - 0.3 * direction(page.heading)
    position = page.centre + distance * backwards / np.linalg.norm(backwards)
    eye = rrb.EyeControls3D(position=position, look_target=page.centre, eye_up=[0, 0, 1])
    return rrb.Vertical(
        _scene("What it rests on", f"{page.entity}/scene", f"{page.entity}/scene/**", eye),
        rrb.TextDocumentView(origin=f"{page.entity}/text", name="In words", titlebar=False),
        row_shares=[1.7, 1],
        name=page.name,
    )
