"""The pictures of drives and of demos."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

from nlos_perception.core.pose import Pose
from nlos_perception.core.records import CollisionWarning, Track
from nlos_perception.core.surfaces import Surface
from nlos_perception.sim.scenario_file import load_scenario
from nlos_perception.view.drive_picture import draw_drive
from nlos_perception.view.drive_record import DriveRecord
from nlos_perception.view.moments import Event, Evidence, Moment


def shows(axes, points):
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    return bool(((low < points) & (points < high)).all())


def track(number, x, *, hidden):
    state = np.array([x, 10.0, 0.0]), np.zeros(3), np.eye(4)
    return Track(number, 1.0, hidden, "cyclist", "", (), *state, 0.0, 1.8, 0.6)


def long_drive(seconds):
    """A track is born every second, and at 100 s there is a warning of a hidden one."""
    drive = DriveRecord()
    for step in range(10 * seconds):
        time, x = step / 10, float(step)
        seen = track(step // 10, x + 20, hidden=step == 1000)
        events = [Event("birth", time, time, seen)] if step % 10 == 0 else []
        if step == 1000:
            warning = CollisionWarning(seen.id, True, 1.5, 0.9, np.array([x + 20, 0, 0]))
            events.append(Event("warning", time, time, seen, warning))
        ego = Pose.planar(x, 0, 0)
        drive.add(Moment(time, time, "odom", ego, tracks=(seen,), events=tuple(events)))
    return drive


def test_a_long_drive_is_an_overview_and_its_most_telling_moments(tmp_path):
    overview, *moments = draw_drive(long_drive(150), "long", tmp_path / "a.png").axes
    assert "149.9 s and 1499 m: 150 tracks, 0 sightings, 1 warning" in overview.get_title()
    assert shows(overview, np.array([[0, 0], [1499, 0]]))
    assert len(moments) == 6
    title = moments[-1].get_title("left").replace("\n", " ")
    assert title == "6. At 100.00 s: warning of hidden cyclist 100, collision in 1.5 s"
    assert shows(moments[-1], np.array([[1000, 0], [1020, 10]]))
    assert np.ptp(moments[-1].get_xlim()) < 60


def test_the_record_of_a_drive_does_not_grow_with_it():
    short, long = (len(pickle.dumps(long_drive(seconds))) for seconds in (150, 1200))
    assert long < 1.05 * short


@pytest.mark.parametrize("still_reflects", [True, False])
def test_no_moment_cuts_off_the_reflecting_wall(tmp_path, still_reflects):
    wall = Surface(60 - 70j, 60 + 45j, np.eye(4), opacity=1.0)
    paths = np.array([[[0, 0, 0], [60, 7, 0], [20, 10, 0]]], float)
    hidden = track(1, 20, hidden=True)
    event = Event("birth", 1.0, 1.0, hidden, evidence=Evidence(paths=paths, walls=(wall,)))
    # Whatever else is reflected at the moment, the event's own wall must be shown.
    now = paths if still_reflects else np.array([[[0, 0, 0], [5, -3, 0], [9, 0, 0]]], float)
    drive = DriveRecord()
    drive.add(Moment(1.0, 1.0, "odom", Pose(), surfaces=(wall,), paths=now, events=(event,)))
    _, moment = draw_drive(drive, "wall", tmp_path / "a.png").axes
    assert shows(moment, np.array([[60, -70], [60, 45], [0, 0], [20, 10]]))


def test_a_drive_in_which_nothing_happened_has_a_picture(tmp_path):
    drive = DriveRecord()
    assert len(draw_drive(drive, "empty", tmp_path / "a.png").axes) == 1
    drive.add(Moment(1.0, 0.0, "odom"))
    _, moment = draw_drive(drive, "no odometry", tmp_path / "a.png").axes
    assert "the end of the drive" in moment.get_title("left")


@pytest.mark.parametrize(("scene", "wall"), [("corner_cyclist", 2), ("parked_child", 0)])
def test_no_demo_cuts_off_the_reflecting_wall(nlos, monkeypatch, tmp_path, scene, wall):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    assert nlos("demo", scene, "--out", tmp_path)[0] == 0
    (axes,) = figures[0].axes
    reflector = load_scenario(scene).walls[wall]
    assert shows(axes, np.array([reflector.start, reflector.end]))
