"""A bag in which one source has a wrong clock."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from nlos_perception.io.bags import Bag, writing_bag
from nlos_perception.runtime.topics import ANY_CLOUD, TF, TF_STATIC, WARNINGS
from nlos_perception.v2v.paths import PathSet
from nlos_perception.v2v.topics import V2V_PATHS
from trials.clocks import GLITCH, WRONG_CLOCKS

STREET = Bag(Path(__file__).parents[1] / "release/release_1/street")
CODECS = {"/street/points": ANY_CLOUD.codec, "/tf": TF.codec, "/tf_static": TF_STATIC.codec}
EPOCH = 1.7e9


def write(path, second_source=None, recorded=lambda time: time):
    """The street at today's time. ``second_source`` turns each cloud into a message that precedes it."""
    with writing_bag(path) as bag:
        frame = GLITCH - 6  # The street has only ten frames.
        for topic, time, record in STREET.records(CODECS):
            received = recorded(EPOCH + time)
            if topic == "/street/points":
                record = replace(record, stamp=EPOCH + record.stamp)
                if second_source:
                    name, codec, other = second_source(record, frame)
                    bag.write(name, codec, received - 1e-3, other)
                frame += 1
            else:
                record = [replace(each, stamp=EPOCH + each.stamp) for each in record]
            bag.write(topic, CODECS[topic], received, record)
    return path


def replay(nlos, bag):
    """The table of tracks, the warnings at each time, and the report."""
    out = bag.with_name(bag.name + "_out")
    status, report, errors = nlos("replay", bag, "--out", out, "--csv", out / "tracks.csv")
    assert status == 0, errors
    warnings = {
        record.stamp: [(each.track, each.time_to_collision) for each in record.items]
        for *_, record in Bag(out / "result").records({"/warnings": WARNINGS.codec})
    }
    return (out / "tracks.csv").read_text(), warnings, report


def radio(fault):
    def heard(cloud, frame):
        stamp = WRONG_CLOCKS[fault](cloud.stamp, frame)
        return V2V_PATHS.name, V2V_PATHS.codec, PathSet(stamp, "v2v", ())

    return heard


@pytest.mark.parametrize("recorder_error", [0, 5000], ids=["by the clock", "by the majority"])
@pytest.mark.parametrize("fault", WRONG_CLOCKS)
def test_an_idle_radio_is_named_and_changes_no_track_or_warning(
    nlos, tmp_path, fault, recorder_error
):
    tracks, warnings, _ = replay(nlos, write(tmp_path / "clean"))
    assert any(warnings.values())
    faulty = write(tmp_path / "faulty", radio(fault), lambda time: time + recorder_error)
    faulty_tracks, faulty_warnings, report = replay(nlos, faulty)
    assert faulty_tracks == tracks
    assert faulty_warnings == warnings
    assert "'v2v' on v2v/paths is refused" in report


@pytest.mark.parametrize("fault", ["37 s ahead", "37 s behind"])
def test_so_is_a_second_radar(nlos, tmp_path, fault):
    def second_radar(cloud, frame):
        stamp = WRONG_CLOCKS[fault](cloud.stamp, frame)
        return "rear/points", ANY_CLOUD.codec, replace(cloud, stamp=stamp)

    tracks, warnings, _ = replay(nlos, write(tmp_path / "clean"))
    faulty_tracks, faulty_warnings, report = replay(nlos, write(tmp_path / "faulty", second_radar))
    assert faulty_tracks == tracks
    assert faulty_warnings == warnings
    assert "on rear/points is refused: its stamp is 37.0 s" in report


def test_a_loop_inside_a_recording_starts_anew(nlos, corner_bag, tmp_path):
    """It was recorded on the wall clock while another bag played twice."""
    with writing_bag(tmp_path / "twice") as bag:
        for start in (EPOCH, EPOCH + 4):
            for topic, time, message in Bag(corner_bag).messages(CODECS):
                bag.write(topic, CODECS[topic], start + time, message)
    table, _, report = replay(nlos, tmp_path / "twice")
    states = np.loadtxt(table.splitlines()[1:], delimiter=",", usecols=(0, 2, 3, 4, 5))
    first, second = np.split(states, 2)
    assert len(first) > 20
    assert second.tolist() == first.tolist()
    assert "refused" not in report


def test_one_bad_stamp_costs_one_scan(nlos, data, tmp_path):
    bag = data / "faults/foreign-clocks/one_bad_stamp"
    assert "40 poses over 32 m" in nlos("slam", bag, "--trajectory", tmp_path / "path.tum")[2]
    assert "tracks: 1," in nlos("replay", bag, "--out", tmp_path)[1]


def test_of_two_radars_on_different_clocks_one_gives_the_path(nlos, data, tmp_path):
    bag = data / "faults/foreign-clocks/two_clocks"
    _, _, errors = nlos("slam", bag, "--trajectory", tmp_path / "path.tum")
    assert np.loadtxt(tmp_path / "path.tum")[-1, 1] == pytest.approx(8, abs=0.3)
    assert "'rear'" in errors
