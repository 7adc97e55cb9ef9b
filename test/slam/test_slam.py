from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.core.errors import InputError
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.registration import register
from nlos_perception.io.messages.clouds import CLOUD_CODEC, SCAN_CODEC
from nlos_perception.slam.maps import load_map
from nlos_perception.slam.network import NetworkRegistration
from trials import drives

DRIVE = drives.simulated_drive(250)


def smoothed_path(drive, **settings):
    slam, _ = drives.follow(drive, **settings)
    return slam.path()


def final_error(drive, **settings):
    return drives.end_error(drive, smoothed_path(drive, **settings))


def largest_coordinate(clouds):
    """How far the online estimate ever gets from the start, in x or y."""
    _, online_path = drives.follow(replace(DRIVE, clouds=clouds))
    return np.abs(online_path[:, 1:3]).max()


def emptied(cloud):
    return cloud[np.zeros(0, int)]


@pytest.fixture(scope="module")
def radarscenes(data):
    return drives.radarscenes(data)


def test_registration_finds_a_large_motion_among_outliers():
    rng = np.random.default_rng(0)
    motion = Pose2D.planar(12, -7, 1.1)
    source, outliers = to_complex(rng.uniform(-30, 30, (2, 30, 2)))
    found = register(source, np.r_[motion(source[:20]), outliers], 0.3)
    assert found.values == pytest.approx(motion.values, abs=0.02)
    assert register(source, outliers, 0.3) is None


@pytest.mark.parametrize("sign", ["receding", "ignore"])
def test_a_simulated_drive_with_and_without_doppler(sign):
    assert final_error(DRIVE, doppler_sign=sign) < 1.5


def test_the_other_sign_of_doppler_is_a_setting_and_is_warned_of(caplog):
    flipped = replace(
        DRIVE, clouds=[replace(cloud, doppler=-cloud.doppler) for cloud in DRIVE.clouds]
    )
    assert final_error(flipped, doppler_sign="approaching") < 1.5
    drives.follow(flipped)
    assert "check doppler_sign" in caplog.text


def test_a_gap_and_empty_frames_are_survived(caplog):
    clouds = [
        emptied(cloud) if index % 7 == 3 else cloud for index, cloud in enumerate(DRIVE.clouds)
    ]
    with_gap = replace(DRIVE, clouds=clouds).keeping(
        lambda cloud: not 6 < cloud.stamp - drives.EPOCH < 8.5
    )
    assert final_error(with_gap) < 3
    assert "no scan came for 2.5 s" in caplog.text


def test_standing_still_goes_nowhere():
    rng = np.random.default_rng(0)
    first = DRIVE.clouds[0]
    clouds = [
        replace(
            first,
            stamp=first.stamp + step / 13,
            positions=rng.normal(first.positions, [0.1, 0.2, 0]),
            doppler=rng.normal(0, 0.05, len(first)),
        )
        for step in range(150)
    ]
    assert largest_coordinate(clouds) < 0.25


def among_traffic(drive, since=0.0):
    """Twelve cars keep pace in three lanes, and give more points than the roadside does."""
    rng = np.random.default_rng(0)
    cars = (np.array([9, 22, 36, 50])[:, None] + [-3.6j, 0, 3.6j]).ravel()
    outline = np.array([-2 - 0.8j, -2, -2 + 0.8j, -1 + 0.8j, 0.8j, 1 + 0.8j, 2])
    car_points = to_xyz((cars[:, None] + outline).ravel())

    def with_traffic(cloud):
        if cloud.stamp < drives.EPOCH + since:
            return cloud
        ground = cloud[np.arange(0, len(cloud), 2)]
        traffic = rng.normal(car_points, [0.1, 0.1, 0])
        positions = np.r_[ground.positions, traffic]
        doppler = np.r_[ground.doppler, rng.normal(0, 0.05, len(traffic))]
        return RadarCloud.of_positions(cloud.stamp, cloud.frame, positions, doppler)

    return replace(drive, clouds=[with_traffic(cloud) for cloud in drive.clouds])


@pytest.mark.parametrize("since", [0, 5])
def test_traffic_that_keeps_pace_is_not_taken_for_the_ground(since):
    assert final_error(among_traffic(DRIVE, since)) < 3


def test_the_wheels_overrule_radars_that_see_nothing_but_traffic():
    blind = replace(DRIVE, clouds=[emptied(cloud) for cloud in DRIVE.clouds])
    times, _, _, yaws = DRIVE.reference.T
    wheels = np.column_stack([times + 0.01, 15 + 0 * times, np.gradient(yaws, times)])
    slam, _ = drives.follow(replace(among_traffic(blind), wheels=tuple(wheels)))
    assert slam.odometry.smooth_pose.values[:2] == pytest.approx(DRIVE.reference[-1, 1:3], abs=2)


def test_oncoming_traffic_does_not_set_a_standing_car_moving():
    rng = np.random.default_rng(0)
    posts = DRIVE.clouds[0][np.arange(0, 60, 2)]
    clouds = []
    for step in range(60):
        cars = (np.arange(0, 80, 1.5) - step) % 80 + 3 + 3.6j
        doppler = np.r_[0 * posts.doppler, -13 * cars.real / np.abs(cars)]
        positions = np.r_[posts.positions, to_xyz(cars)]
        clouds.append(
            RadarCloud.of_positions(
                drives.EPOCH + step / 13, "front", positions, rng.normal(doppler, 0.05)
            )
        )
    assert largest_coordinate(clouds) < 1.5


def test_the_papers_network_follows_the_drive_less_well():
    slam, _ = drives.follow(DRIVE, registration="cnn")
    assert isinstance(slam.odometry.registration, NetworkRegistration)
    error = drives.end_error(DRIVE, slam.path())
    assert error > final_error(DRIVE)
    assert error < 40


@pytest.mark.parametrize("codec", [CLOUD_CODEC, SCAN_CODEC], ids=["PointCloud2", "RadarScan"])
def test_the_command_saves_a_map_and_a_later_drive_finds_itself_in_it(nlos, tmp_path, codec):
    bag = drives.write_bag(tmp_path / "bag", DRIVE, codec=codec)
    tum = tmp_path / "path.tum"
    saved = tmp_path / "map.npz"
    plot = tmp_path / "map.png"
    status, _, _ = nlos("slam", bag, "--trajectory", tum, "--save-map", saved, "--plot", plot)
    assert status == 0
    rows = np.loadtxt(tum)
    assert rows.shape == (len(DRIVE.clouds), 8)
    assert rows[-1, :3] == pytest.approx(DRIVE.reference[-1, :3], abs=1.5)
    assert len(load_map(saved).points) > 100

    later = drives.write_bag(
        tmp_path / "later", DRIVE.keeping(lambda cloud: cloud.stamp > drives.EPOCH + 8), codec=codec
    )
    status, _, _ = nlos("slam", later, "--trajectory", tum, "--map", saved)
    assert status == 0
    assert np.loadtxt(tum)[-1, :3] == pytest.approx(rows[-1, :3], abs=0.7)

    elsewhere = drives.write_bag(tmp_path / "elsewhere", drives.simulated_drive(100, seed=5))
    status, _, errors = nlos("slam", elsewhere, "--trajectory", tmp_path / "no.tum", "--map", saved)
    assert status == 2
    assert "found in this map" in errors
    assert not (tmp_path / "no.tum").exists()


def test_a_map_of_a_later_format_is_refused(tmp_path):
    np.savez(
        tmp_path / "map.npz", version=2, points=np.zeros((3, 2)), covariances=np.zeros((3, 2, 2))
    )
    with pytest.raises(InputError, match="format version 2"):
        load_map(tmp_path / "map.npz")


def test_a_real_ros1_bag_without_stamps_or_frames(nlos, data, tmp_path):
    (bag,) = (data / "bags/reve-ros1").glob("*.bag")
    status, _, _ = nlos("slam", bag, "--trajectory", tmp_path / "path.tum")
    assert status == 0
    rows = np.loadtxt(tmp_path / "path.tum")
    assert len(rows) == 412
    assert np.isfinite(rows).all()
    assert np.diff(rows[:, 0]).min() > 0


def test_real_four_radars(radarscenes):
    assert drives.drift(radarscenes, smoothed_path(radarscenes)) <= 1.2


def test_real_front_radars_from_full_speed(radarscenes):
    drive = radarscenes.keeping(
        lambda cloud: cloud.frame in ("radar2", "radar3") and cloud.stamp > drives.EPOCH + 70
    )
    assert drives.drift(drive, smoothed_path(drive)) <= 1.2


def test_real_sparse_radars(data):
    assert final_error(drives.nuscenes(data)) <= 2


def test_real_loops(data):
    drive = drives.victoria_park(data)
    assert drives.aligned_error(drive, smoothed_path(drive)) <= 4
