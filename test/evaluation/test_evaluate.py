"""nlos evaluate, with each form of truth and with bad input."""

import json
from pathlib import Path

import numpy as np
import pytest

from trials import city_drives
from trials.scoring import START, write_result

TIMES = np.arange(50) / 10  # s
RELEASE_1 = Path(__file__).parents[1] / "release/release_1"


def walker(time):
    """He meets the bumper of the ego, which drives at 10 m/s, after 5 s."""
    return 53.7 + 1j * (time - 5)


def tracks(time):
    return {2: 80j} | ({1: walker(time)} if time >= 2 else {})


def result_in(folder):
    return write_result(folder, TIMES, tracks, lambda time: [1, 2] * bool(time >= 3.5), speed=10)


@pytest.fixture
def result(tmp_path):
    return result_in(tmp_path / "drive")


def table(path, header="time,id,kind,x,y,visible,collides", row="{t},w,child,{x},{y},{v},1"):
    rows = [
        row.format(t=START + time, x=walker(time).real, y=walker(time).imag, v=int(time >= 3))
        for time in TIMES
    ]
    path.write_text("\n".join([header, *rows]))
    return path


@pytest.fixture
def evaluate(nlos):
    def run(*words):
        status, output, errors = nlos("evaluate", *words, "--json")
        assert status == 0, errors
        return json.loads(output)

    return run


def test_centres(evaluate, result, tmp_path):
    scores = evaluate(result, "--truth", table(tmp_path / "truth.csv"))
    assert (scores["false_tracks"], scores["false_warnings"]) == (1, 1)
    assert scores["minutes"] == pytest.approx(5 / 60, abs=0.001)
    assert scores["kilometres"] == pytest.approx(0.049)
    assert scores["precision"] == pytest.approx(30 / 80)
    assert scores["recall_by_kind"] == {"child": 0.6}
    assert (scores["recall_visible"], scores["recall_hidden"]) == (1, pytest.approx(1 / 3))
    (child,) = scores["road_users"]
    assert (child["id"], child["lead"]) == ("w", pytest.approx(1))
    assert child["warning_time"] == pytest.approx(1.5)
    assert child["offered_lead"] is None


def test_the_text_names_each_road_user(nlos, result, tmp_path):
    _, text, errors = nlos("evaluate", result, "--truth", table(tmp_path / "truth.csv"))
    assert "w: tracked 1.00 s before it came into view; warned of 1.50 s before impact" in text
    assert "false tracks: 1 of 2, or 12.1 a minute and 20.4 a kilometre" in text
    assert errors == ""


def test_boxes_collide_without_being_told(evaluate, result, tmp_path):
    truth = table(tmp_path / "t.csv", "time,id,kind,x,y,length,width", "{t},w,car,{x},{y},3,4.1")
    assert evaluate(result, "--truth", truth)["median_warning_time"] == pytest.approx(1.3)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,x,y,kind", "{t},{x},{y},Pedestrian\n{t},0,80,background"),
        ("time,id,kind,x,y", "{t},w,pedestrian,{x},{y}\n{t},w,pedestrian,53.9,{y}"),
    ],
)
def test_labelled_points(evaluate, result, tmp_path, header, row):
    scores = evaluate(result, "--truth", table(tmp_path / "points.csv", header, row))
    assert scores["labels"] == "points"
    assert scores["recall_by_kind"] == {"pedestrian": 0.6}
    assert scores["false_tracks"] == 1


def test_a_spreadsheets_table_scores_the_same(evaluate, result, tmp_path):
    plain = table(tmp_path / "plain.csv")
    text = plain.read_text().replace(",1\n", ",TRUE\n").replace(",", ";").replace(".", ",")
    (tmp_path / "saved.csv").write_text(text.title().replace("W;", "w;"), encoding="utf-16")
    assert evaluate(result, "--truth", tmp_path / "saved.csv") == evaluate(result, "--truth", plain)


def test_a_span_of_time(evaluate, result, tmp_path):
    truth = table(tmp_path / "truth.csv")
    assert evaluate(result, "--truth", truth, "--end", 1.95)["counts"]["recall"] == [0, 20]
    assert evaluate(result, "--truth", truth, "--start", 2)["counts"]["recall"] == [30, 30]


@pytest.mark.parametrize("limit", [("--max-range", 40), ("--max-azimuth-deg", 32)])
def test_where_nobody_was_labelled_no_track_is_false(evaluate, result, tmp_path, limit):
    scores = evaluate(result, "--truth", table(tmp_path / "truth.csv"), *limit)
    assert (scores["false_tracks"], scores["false_warnings"], scores["precision"]) == (0, 0, 1)
    assert scores["recall"] == 0.6


def test_an_empty_street_makes_every_track_false(nlos, result, tmp_path):
    (tmp_path / "nobody.csv").write_text("time,id,kind,x,y\n")
    _, output, errors = nlos("evaluate", result, "--truth", tmp_path / "nobody.csv", "--json")
    assert json.loads(output)["false_tracks"] == 2
    assert json.loads(output)["recall"] is None
    assert "every track is false" in errors


def test_many_drives_are_summed_and_a_bad_one_costs_only_itself(nlos, tmp_path):
    truths = tmp_path / "truths"
    truths.mkdir()
    for name in "abc":
        result_in(tmp_path / "out" / name)
    table(truths / "a.truth.csv")
    table(truths / "c.csv")
    status, output, errors = nlos("evaluate", tmp_path / "out", "--truth", truths, "--json")
    scores = json.loads(output)
    assert status == 2
    assert "no b.truth.csv" in errors
    assert [drive["name"] for drive in scores["drives"]] == ["a", "c"]
    assert (scores["false_tracks"], scores["collisions"]) == (2, 2)
    assert [user["drive"] for user in scores["road_users"]] == ["a", "c"]


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("time,id,kind,x", "{t},w,car,{x}", "no column 'y'"),
        ("time,id,kind,x,y,visble", "{t},w,car,{x},{y},1", "is 'visble' meant"),
        ("time,id,kind,x,y,visible", "{t},w,car,{x},{y},often", "not 0 or 1"),
        ("time,id,kind,x,y", "{t},w,car,{x},", "line 2: y is ''"),
        ("time,id,kind,x,y", "{t}e9,w,car,{x},{y}", "not a number of seconds"),
        ("time,id,kind,x,y", "{y},w,car,{x},{y}", "one clock"),
        ("time,id,kind,x,y", "{y}e3,w,car,{x},{y}", "time must be in seconds"),
        ("time,id,kind,x,y,ego_x", "{t},w,car,{x},{y},0", "no column 'ego_y'"),
    ],
)
def test_a_bad_truth_gets_one_line(nlos, result, tmp_path, header, row, cause):
    truth = table(tmp_path / "t.csv", header, row)
    status, output, errors = nlos("evaluate", result, "--truth", truth)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert "t.csv" in errors
    assert cause in errors


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent"], "absent: there is no such"),
        (["."], "give the truth with --truth"),
        (["drive", "--truth", "absent.csv"], "absent.csv: there is no such"),
        (["drive", "--truth", "t.csv", "t.csv"], "1 drives and 2"),
        (["drive", "--truth", "t.csv", "--start", "9"], "nothing of its 4.9 s"),
        (["t.csv"], "no result of nlos replay"),
        ([RELEASE_1 / "street"], "no replay's result"),
    ],
)
def test_bad_arguments_get_one_line(nlos, result, tmp_path, monkeypatch, words, cause):
    table(tmp_path / "t.csv")
    monkeypatch.chdir(tmp_path)
    status, output, errors = nlos("evaluate", *words)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert cause in errors


def test_a_replay_prints_the_scores_of_its_stored_result(nlos, corner_bag, tmp_path):
    _, report, _ = nlos("replay", corner_bag, "--out", tmp_path, "--jobs", 1)
    _, recorded, _ = nlos("evaluate", tmp_path)
    assert "cyclist: tracked" in recorded
    assert recorded in report
    assert nlos("evaluate", tmp_path, "--truth", corner_bag)[1] == recorded


def test_a_result_of_the_first_release_is_scored(evaluate):
    assert evaluate(RELEASE_1 / "result")["gospa"] == pytest.approx(0.46, abs=0.01)


@pytest.mark.parametrize("name", ["c1_car", "d1_parked_child", "e2_control"])
def test_it_agrees_with_the_city_drives_own_script(nlos, data, tmp_path, name):
    nlos("replay", data / "city-drives" / name, "--out", tmp_path, "--jobs", 1)
    inputs = (tmp_path / "result", city_drives.truth_of(data, name))
    theirs = city_drives.their_figures(*inputs)
    assert theirs["visible frames tracked"] > 0
    assert city_drives.our_figures(*inputs) == pytest.approx(theirs, abs=1e-3)
