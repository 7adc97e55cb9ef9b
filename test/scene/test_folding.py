"""Doppler that folds is unfolded, whether the fold is stated or not."""

from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.api import Pipeline, Pose, RadarCloud, RadarReader, RadarSettings, Transform
from nlos_perception.core.arrays import direction, wrap
from nlos_perception.scene.folding import find_period, fit_velocity
from nlos_perception.scene.planar_scan import MeasurementSettings, PlanarScan
from nlos_perception.scene.unfolder import Unfolder
from trials.faults import IMPACT, run_pipeline, walker_drive, without_odometry


def scan_of(rng, velocity, period, movers=()):
    """Sixty posts, and a point for each of the ``movers``' speeds along the road."""
    count = 60 + len(movers)
    azimuths = rng.uniform(-1, 1, count)
    relative = np.r_[np.zeros(60), movers] - velocity
    doppler = (relative * np.exp(-1j * azimuths)).real + rng.normal(0, 0.05, count)
    positions = rng.uniform(5, 60, (count, 1)) * direction(azimuths + rng.normal(0, 0.005, count))
    cloud = RadarCloud.of_positions(1.0, "radar", positions, wrap(doppler, period))
    return PlanarScan.of_cloud(cloud, Pose(), MeasurementSettings())


@pytest.mark.parametrize("speed", [-3, 3, 8, 14, 30])
def test_the_velocity_is_found_from_a_known_fold_alone(speed):
    scan = scan_of(np.random.default_rng(0), speed + 0.5j, 9.8, movers=[-10] * 8)
    assert fit_velocity(scan, 9.8, None).velocity == pytest.approx(speed + 0.5j, abs=0.1)


@pytest.mark.parametrize("odometry", [True, False])
@pytest.mark.parametrize(("speed", "period"), [(6, 9.8), (12, 9.8), (8, 4), (20, 16)])
def test_the_period_is_found_from_one_scan(speed, period, odometry):
    scan = scan_of(np.random.default_rng(1), speed, period, movers=[-10] * 5)
    fit = find_period(scan, complex(speed) if odometry else None)
    assert fit.period == pytest.approx(period, rel=0.03)
    assert fit.velocity == pytest.approx(speed, abs=0.4)


@pytest.mark.parametrize("traffic", [-12, 10, 20, 21])
def test_traffic_is_not_taken_for_a_fold(traffic):
    """Seen from 10 m/s, traffic at 20 m/s has the Doppler of posts that fold at 10 m/s."""
    rng, unfolder = np.random.default_rng(2), Unfolder("radar")
    for _ in range(20):
        assert unfolder.update(scan_of(rng, 10, 1e3, [traffic] * 25), 0.0, 10 + 0j)[0] == 0


def folded(max_speed, stated=False):
    def fold(cloud, _):
        period = 2 * max_speed
        return replace(cloud, doppler=wrap(cloud.doppler, period), doppler_period=period * stated)

    return walker_drive().with_clouds(fold).changed("rear/points", fold)


@pytest.mark.parametrize("change", [lambda each: each, without_odometry], ids=["odometry", "SLAM"])
@pytest.mark.parametrize("max_speed", [2.5, 4.9])
@pytest.mark.parametrize("known_from", ["the cloud", "a setting", "the data"])
def test_a_folding_radar_gives_one_track_and_a_warning(known_from, max_speed, change):
    settings = {}
    if known_from == "a setting":
        settings["radars"] = {name: {"max_speed": max_speed} for name in ("front", "rear")}
    outcome = run_pipeline(change(folded(max_speed, known_from == "the cloud")), **settings)
    assert len(outcome.tracks) == 1
    assert IMPACT - outcome.first_warning > 1.5
    assert outcome.faults == {}


def test_the_reported_bag_gives_its_path_and_one_track(nlos, data, tmp_path):
    bag = data / "faults/folded-doppler/bag"
    assert "41 poses over 32 m" in nlos("slam", bag, "--trajectory", tmp_path / "path.tum")[2]
    assert "tracks: 1," in nlos("replay", bag, "--out", tmp_path)[1]


def test_the_serial_driver_states_the_fold_of_its_configuration(data, caplog):
    folder = data / "faults/folded-doppler"
    config = {"config": str(folder / "radar.cfg")}
    nodes = {"slam": {}, "surface_estimator": {}, "wall_relay": {}, "tracker": {}}
    pipeline = Pipeline({"radar_driver": config | {"mount.publish": False}, **nodes})
    pipeline.feed("/tf_static", [Transform(0, "base_link", "radar", Pose.planar(3.5, 0, 0))])
    tracks = {}
    for number, frame in enumerate(
        RadarReader(RadarSettings(**config)).frames(folder / "serial.dat")
    ):
        published = pipeline.feed("radar/raw", replace(frame, stamp=10 + 0.1 * number))
        tracks |= {track.id: track for track in published["tracks"][-1].items}
    assert published["radar/points"][0].doppler_period == pytest.approx(2 * 4.81, abs=0.02)
    assert published["slam/odometry"][0].twist[0] == pytest.approx(8, abs=0.1)
    assert len(tracks) == 1
    assert "folds at" not in caplog.text
