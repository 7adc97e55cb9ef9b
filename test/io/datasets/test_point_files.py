import numpy as np
import pytest

from trials.data_set_layouts import write_pcd
from trials.drives import RADARSCENES_MOUNTS, radarscenes
from trials.still_points import still_doppler_errors

AHEAD = ("--position", 3.7, 0, 0.5)
SCANS = "time,x,y,doppler,rcs\n1.0,10,2,-3,7\n1.0,12,-1,0.5,8\n1.1,9.7,2,-3,7\n"


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def stamps(bag):
    return [cloud.stamp for cloud in bag["/radar/points"]]


@pytest.mark.parametrize("kind", ["csv", "pcd"])
def test_a_real_radar_in_another_convention_agrees_with_its_poses(
    data, tmp_path, imported, replayed, kind
):
    drive = radarscenes(data).keeping(
        lambda cloud: cloud.frame == "radar2" and 139 < cloud.stamp < 140
    )
    (tmp_path / "frames").mkdir()
    for cloud in drive.clouds:
        x, y, _ = 100 * cloud.positions.T
        table = np.rec.fromarrays([-y, x, -3.6 * cloud.doppler], names="x,y,closing")
        path = tmp_path / f"frames/scan_{cloud.stamp:.6f}.{kind}"
        if kind == "pcd":
            write_pcd(path, table)
        else:
            np.savetxt(path, table, delimiter=",", header="x,y,closing")
    poses = tmp_path / "frames/poses.csv"
    utm = np.array([0, 593_000, 5_762_000, 0])
    np.savetxt(poses, drive.reference + utm, delimiter=",", header="time,x,y,yaw")
    x, y, yaw = RADARSCENES_MOUNTS["radar2"]
    options = (
        f"--position {x} {y} 0 --rotation 0 0 {yaw} --doppler-field closing --doppler-unit km/h "
        "--doppler-sign approaching --position-unit cm --forward-axis y"
    )
    bag = imported(kind, tmp_path / "frames", "--poses", poses, *options.split())
    assert still_doppler_errors(bag)["radar"] < 0.3
    np.testing.assert_allclose(
        bag["/radar/points"][3].positions, drive.clouds[3].positions, atol=1e-4
    )
    assert np.abs(bag["/tf"][0][0].pose.translation).max() < 1000
    assert "health: every source worked" in replayed()


def test_one_file_holds_many_scans(tmp_path, imported):
    bag = imported("csv", write(tmp_path / "a.csv", SCANS), *AHEAD)
    assert stamps(bag) == [1.0, 1.1]
    cloud = bag["/radar/points"][0]
    np.testing.assert_array_equal(cloud.positions, [[10, 2, 0], [12, -1, 0]])
    np.testing.assert_array_equal([cloud.doppler, cloud.snr], [[-3, 0.5], [7, 8]])
    assert set(bag) == {"/radar/points", "/tf_static"}


def test_frames_are_timed_by_their_rate_and_labels_stay_out(tmp_path, imported):
    text = "frame,x,y,vx,vy,vx_comp,label,time\n2,3,4,5,0,9,car,\n5,3,4,0,5,9,car,\n"
    bag = imported("csv", write(tmp_path / "a.csv", text), *AHEAD, "--rate", 10)
    assert stamps(bag) == [0.2, 0.5]
    assert [cloud.doppler[0] for cloud in bag["/radar/points"]] == [3, 4]
    assert set(bag["/radar/points"][0].columns) == {"x", "y", "z", "doppler", "snr", "ambiguous"}


@pytest.mark.parametrize(
    ("names", "options", "expected"),
    [
        (["f9", "f10", "f12"], ["--rate", 10], [0.9, 1.0, 1.2]),
        (["1700000000100", "1700000000200"], [], [1700000000.1, 1700000000.2]),
        (["b", "a"], ["--times", "times.csv"], [4.0, 4.5]),
    ],
)
def test_a_folders_times(tmp_path, imported, monkeypatch, names, options, expected):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "times.csv", "file,time\na.csv,4.5\nb,4.0\n")
    for index, name in enumerate(names):
        write(tmp_path / f"frames/{name}.csv", f"x,y,vr\n{index},1,0\n")
    bag = imported("csv", "frames", *AHEAD, *options)
    assert stamps(bag) == pytest.approx(expected, abs=1e-6)
    assert [cloud.positions[0, 0] for cloud in bag["/radar/points"]] == list(range(len(names)))


def test_the_truth_keeps_its_own_stamps_and_path(tmp_path, imported):
    truth = write(
        tmp_path / "truth.csv",
        "time,id,kind,x,y,visible,ego_x,ego_y,ego_yaw\n"
        "0.9,7,Cyclist,20,5,0,100,0,0\n1.4,7,Cyclist,20,3,1,105,0,0\n",
    )
    poses = write(tmp_path / "poses.csv", "time,x,y,yaw\n0,0,0,3.1\n2,18,0,-3.1\n")
    scans = write(tmp_path / "a.csv", SCANS)
    bag = imported("csv", scans, *AHEAD, "--truth", truth, "--poses", poses)
    first, second = bag["/truth"]
    assert (first.stamp, second.stamp) == pytest.approx((0.9, 1.4))
    assert (first.road_users[0].hidden, second.road_users[0].hidden) == (True, False)
    np.testing.assert_allclose(first.road_users[0].velocity, [0, -4, 0])
    assert first.ego.translation[0] == pytest.approx(100)
    believed = bag["/tf"][1][0].pose
    assert (believed.translation[0], abs(believed.yaw)) == pytest.approx((9, np.pi))
    assert "/tf" not in imported("csv", scans, *AHEAD, "--truth", truth)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SCANS + "1.2,9.4,2", "line 5: doppler is empty"),
        (SCANS + ",9.4,2,1,1", "line 5: time is empty"),
        (SCANS.replace("doppler", "vr_compensated"), "name one with --doppler-field"),
        (SCANS.replace("rcs", "sensor_id"), "several radars"),
        (SCANS.replace("time", "frame"), "give --rate"),
        (SCANS.replace("1.1,", "1.7e18,"), "must be from 0 to"),
        ("time,x,y,doppler\n", "no radar scan"),
        ("\0\1\2", "binary data"),
    ],
)
def test_a_bad_table_gets_one_line(tmp_path, refused, text, cause):
    path = write(tmp_path / "a.csv", text)
    line = refused("csv", path, *AHEAD)
    assert line.startswith(f"nlos: {path}: ")
    assert cause in line


@pytest.mark.parametrize(
    ("option", "text", "cause"),
    [
        ("--poses", "time,x,y,yaw\n50,0,0,0\n51,1,0,0\n", "are they on one clock?"),
        ("--truth", "time,id,kind,x,y\n50,1,car,0,0\n", "are they on one clock?"),
        ("--truth", "time,id,kind,x,y\n1,1,cyclst,0,0\n", "did you mean 'cyclist'?"),
        ("--truth", "time,id,kind,x,y\n1,1,car,0,0\n1,1,car,5,0\n", "road user 1 is there twice"),
    ],
)
def test_a_bad_companion_gets_one_line(tmp_path, refused, option, text, cause):
    scans = write(tmp_path / "a.csv", SCANS)
    assert cause in refused("csv", scans, *AHEAD, option, write(tmp_path / "b.csv", text))


def test_scans_outside_the_poses_are_counted(tmp_path, nlos):
    scans = write(tmp_path / "a.csv", SCANS + "3.0,5,5,0,0\n")
    poses = write(tmp_path / "b.csv", "time,x,y,yaw\n0,0,0,0\n1.05,1,0,0\n")
    report = nlos("import", "csv", scans, *AHEAD, "--poses", poses, "--bag", tmp_path / "bag")[1]
    assert "scans: 2" in report
    assert "for want of a pose: 1" in report


def test_a_mount_and_times_are_never_guessed(tmp_path, refused):
    write(tmp_path / "frames/000001.csv", "x,y,v\n1,1,0\n")
    assert "--position X Y Z" in refused("csv", tmp_path / "frames")
    assert "give --rate or --times" in refused("csv", tmp_path / "frames", *AHEAD)


def test_the_bag_never_replaces_its_input(tmp_path, nlos):
    path = write(tmp_path / "frames/a.csv", SCANS)
    for out in (path, path.parent):
        assert nlos("import", "csv", path, *AHEAD, "--bag", out)[0] == 2
    assert [each.read_text() for each in path.parent.iterdir()] == [SCANS]
