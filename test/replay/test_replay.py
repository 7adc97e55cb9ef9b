import csv
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Odometry
from nlos_perception.core.transforms import Transform
from nlos_perception.io.bags import Bag, writing_bag
from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.navigation import ODOMETRY_CODEC
from nlos_perception.io.messages.standard import TRANSFORMS_CODEC
from nlos_perception.replay.plan import replay_nodes
from nlos_perception.replay.ros2_bag import playback_command
from nlos_perception.slam.maps import Map, load_map
from trials import drives


def names(specs):
    return [spec.name for spec in specs]


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_simulated_bag_replays_the_same_every_time_and_is_scored(nlos, corner_bag, tmp_path):
    status, report, _ = nlos("replay", corner_bag, "--out", tmp_path, "--csv", tmp_path / "a.csv")
    assert status == 0
    assert "GOSPA" in report
    assert "s before it came into view" in report
    on_one_core = ("--out", tmp_path, "--csv", tmp_path / "b.csv", "--jobs", 1)
    assert nlos("replay", corner_bag, *on_one_core)[1] == report
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    table = rows(tmp_path / "a.csv")
    assert list(table[0])[:7] == ["time", "id", "x", "y", "vx", "vy", "hidden"]
    cyclist = [row for row in table if row["hidden"] == "1" and abs(float(row["x"])) < 1]
    assert np.median([float(row["vy"]) for row in cyclist]) == pytest.approx(-4, abs=0.4)
    assert Bag(tmp_path / "result").counts["/tracks"] == 70
    assert (tmp_path / "scene.png").stat().st_size > 10_000


def test_the_slam_runs_only_without_odometry(corner_bag, tmp_path):
    drive = drives.simulated_drive(20)
    assert "slam" not in names(replay_nodes(corner_bag))
    assert "slam" in names(replay_nodes(drives.write_bag(tmp_path / "bare", drive)))
    with writing_bag(tmp_path / "wheels") as bag:
        bag.write(
            "tf_static",
            TRANSFORMS_CODEC,
            1,
            (Transform(0, "base_link", "front", drive.mounts["front"]),),
        )
        for cloud, (stamp, *pose) in zip(drive.clouds, drive.reference, strict=True):
            bag.write("any/name", CLOUD_CODEC, stamp, cloud)
            bag.write("lidar", CLOUD_CODEC, stamp, replace(cloud, frame="lidar")[np.zeros(0, int)])
            bag.write(
                "ekf",
                ODOMETRY_CODEC,
                stamp,
                Odometry(
                    stamp,
                    "world",
                    "base_link",
                    Pose.planar(*pose),
                    np.eye(3),
                    np.zeros(3),
                    np.eye(3),
                ),
            )
    specs = replay_nodes(tmp_path / "wheels")
    assert names(specs) == ["bag_player", "surface_estimator", "wall_relay", "tracker"]
    assert "any/name" in specs[1].settings["clouds"]
    assert specs[-1].settings["odom_frame"] == "world"


def check_many(nlos, corner_bag, tmp_path, *options):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/metadata.yaml").write_text("nonsense")
    twin = shutil.copytree(corner_bag, tmp_path / "copy" / corner_bag.name)
    status, report, errors = nlos(
        "replay",
        corner_bag,
        tmp_path / "broken",
        twin,
        "--out",
        tmp_path / "out",
        "--csv",
        tmp_path / "t.csv",
        *options,
    )
    assert status == 2
    assert report.count("GOSPA") == 3  # Each, and both.
    assert "broken: not a readable bag" in errors
    first, second = sorted(tmp_path.glob("t_*.csv"))
    assert rows(first) == rows(second) != []


def test_one_bad_bag_does_not_stop_the_others(nlos, corner_bag, tmp_path):
    check_many(nlos, corner_bag, tmp_path)


def test_nor_on_a_dask_cluster(nlos, corner_bag, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=tmp_path / "dask",
    ) as cluster:
        check_many(nlos, corner_bag, tmp_path, "--cluster", cluster.scheduler_address)


@pytest.mark.parametrize("folder", ["nebula-sqlite3", "rosbag2-talker"])
def test_other_peoples_bags_without_radar_say_what_they_have(nlos, data, tmp_path, folder):
    for bag in {path.parent for path in (data / "bags" / folder).rglob("metadata.yaml")} or [None]:
        status, _, errors = nlos("replay", bag, "--out", tmp_path / "out")
        assert status == 2
        assert errors.count("\n") == 1
        assert "nothing in it is a radar's" in errors
        assert not (tmp_path / "out").exists()


def test_a_folder_of_the_users_is_never_replaced_by_a_bag(nlos, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert nlos("simulate", "corner_cyclist", "--bag", tmp_path)[0] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


KILLED = {
    "bag": """
from nlos_perception.io.bags import writing_bag
from nlos_perception.io.messages.standard import CLOCK_CODEC
with writing_bag(sys.argv[1]) as bag:
    bag.write("clock", CLOCK_CODEC, 1.0, 1.0)
    os.kill(os.getpid(), 9)
""",
    "map.npz": """
import numpy as np
from nlos_perception.slam.maps import Map
os.fsync = lambda _: os.kill(os.getpid(), 9)
Map(np.arange(9) + 0j, np.tile(np.eye(2), (9, 1, 1))).save(sys.argv[1])
""",
}


def test_a_writer_that_is_killed_leaves_the_earlier_file_whole(corner_bag, tmp_path):
    shutil.copytree(corner_bag, tmp_path / "bag")
    Map(np.arange(3) + 0j, np.tile(np.eye(2), (3, 1, 1))).save(tmp_path / "map.npz")
    for name, script in KILLED.items():
        assert (
            subprocess.run(
                [sys.executable, "-c", f"import os, sys\n{script}", tmp_path / name]
            ).returncode
            == -signal.SIGKILL
        )
    assert len(list(Bag(tmp_path / "bag").messages(["/truth"]))) == 70
    assert len(load_map(tmp_path / "map.npz").points) == 3


def test_ros2_bag_play_is_given_the_inputs_and_not_the_old_results(corner_bag):
    command = playback_command(replay_nodes(corner_bag)[0], 2.0)
    assert command[:4] == ["ros2", "bag", "play", str(corner_bag)]
    assert {"/street/points", "/tf", "/tf_static"} <= set(command[command.index("--topics") :])


def test_no_output_replaces_a_part_of_the_bag_or_another_output(nlos, corner_bag, tmp_path):
    bag = shutil.copytree(corner_bag, tmp_path / "bag")
    before = {path: path.read_bytes() for path in bag.iterdir()}
    for path in before:
        assert nlos("replay", bag, "--csv", path, "--out", tmp_path)[0] == 2
        assert nlos("slam", bag, "--trajectory", path)[0] == 2
    assert {path: path.read_bytes() for path in bag.iterdir()} == before
    assert (
        "two outputs"
        in nlos("slam", bag, "--trajectory", tmp_path / "a", "--save-map", tmp_path / "a")[2]
    )


def test_a_bag_that_was_cut_short_is_called_so(nlos, corner_bag, tmp_path):
    (tmp_path / "cut.mcap").write_bytes(next(corner_bag.glob("*.mcap")).read_bytes()[:50_000])
    status, report, errors = nlos("replay", tmp_path / "cut.mcap", "--out", tmp_path)
    assert status == 0
    assert "cut short" in errors
    assert "bag: cut.mcap was cut short" in report
