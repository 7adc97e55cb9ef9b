from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.core.arrays import direction
from nlos_perception.core.errors import InputError, TransformError
from nlos_perception.core.pose import Pose
from nlos_perception.core.transforms import Transform
from nlos_perception.io.files import shipped
from nlos_perception.metasurface.decoder import Decoding, MetasurfaceDecoder, OutOfRegionError
from nlos_perception.metasurface.response import cached_response
from nlos_perception.metasurface.site import Placement
from nlos_perception.metasurface.stage import DecoderSettings, MetasurfaceStage
from nlos_perception.radar.simulator.sensor import TiRadarSimulator
from nlos_perception.radar.topics import RADAR_SNAPSHOTS
from nlos_perception.runtime.topics import OBSERVATIONS, TF_STATIC
from nlos_perception.sim.scenario_file import load_scenario
from trials.fake_devices import write_cascade
from trials.metasurface import (
    AT_DESIGN,
    REFERENCE,
    Bench,
    Setting,
    angle_trials,
    decoder_for,
    pair_trials,
    passer_by_trials,
    road_trial,
    score,
    target,
)

ANGLE = np.radians(17)


@pytest.fixture
def bench():
    return Bench(Setting(), np.random.default_rng(5))


def test_reference_scenario_beats_the_papers_decoder():
    results = angle_trials(Setting(), 80, seed=21, methods=("covariance", "paper"))
    errors, inside = results["covariance"].T
    assert np.isfinite(errors).mean() >= 0.9
    assert np.nanmean(errors) <= 0.6
    assert np.nanpercentile(errors, 95) <= 1.4
    assert np.nanmean(inside) >= 0.9
    assert np.nanmean(errors) < np.nanmean(results["paper"][:, 0]) < 2.5


@pytest.mark.parametrize("trouble", ["off_design", "mislaid"])
def test_the_region_stays_honest_when_the_geometry_is_off(trouble):
    errors, inside = angle_trials(Setting(), 60, seed=22, **{trouble: True})["covariance"].T
    assert np.isfinite(errors).mean() >= 0.85
    assert np.nanmean(errors) < 2.5
    assert np.nanmean(inside) >= 0.9


@pytest.mark.parametrize(("gap", "spread_deg"), [(0.35, 0), (0.7, 2)])
def test_two_targets_in_neighbouring_beams_are_resolved(gap, spread_deg):
    assert pair_trials(18, 23, gap, spread_deg).mean() > 0.75


def test_two_targets_at_one_range_and_speed_are_not_one_between_them(bench):
    counts, honest = [], []
    for _ in range(30):
        angles = np.radians(bench.rng.uniform(4, 14) + np.array([0, 14]))
        snapshots = bench.snapshots([target(angle, 6, bench.rng) for angle in angles])
        found = decoder_for(REFERENCE).decode(snapshots, AT_DESIGN)
        counts.append(len(found))
        truths = 6 * direction(angles)
        honest += [max(score([seen], AT_DESIGN, truth)[1] for truth in truths) for seen in found]
    assert np.mean(np.equal(counts, 2)) >= 0.4
    assert np.mean(honest) >= 0.8


def test_a_pedestrian_behind_the_panels_is_not_called_hidden():
    assert passer_by_trials(Setting(), 110, seed=24).mean() < 0.01


def test_noise_and_a_reflection_off_a_wall_give_nothing(bench):
    ghost = np.array([[-4.0, 4.5, 0]]), np.array([[1.0, 0, 0]]), np.array([5.0])
    for _ in range(10):
        assert decoder_for(REFERENCE).decode(bench.snapshots(visible=[ghost]), AT_DESIGN) == []


@pytest.mark.parametrize("speed", [-9.0, 0.0, 5.5])
def test_the_egos_doppler_is_removed_and_folds_are_resolved(bench, speed):
    velocity = np.array([-8.0, 1.0, 0])
    snapshots = bench.snapshots([target(ANGLE, 6, bench.rng, speed=speed)], velocity=velocity)
    (seen,) = decoder_for(REFERENCE).decode(snapshots, AT_DESIGN, velocity)
    seen = seen.transformed(AT_DESIGN)
    assert (seen.doppler, seen.doppler_period) == (pytest.approx(speed, abs=0.2), 0)
    assert seen.leg == pytest.approx(direction(ANGLE), abs=0.03)
    assert seen.position == pytest.approx(6 * direction(ANGLE), abs=0.2)
    moving_only = MetasurfaceDecoder(REFERENCE, Decoding(min_speed=0.5))
    assert len(moving_only.decode(snapshots, AT_DESIGN, velocity)) == bool(speed)


def test_the_panels_echo_corrects_a_wrong_distance(bench):
    snapshots = bench.snapshots([target(ANGLE, 6, bench.rng, 0)])
    believed = Pose.planar(4.1, 0, np.pi)
    misses = []
    for refine in (False, True):
        (seen,) = MetasurfaceDecoder(REFERENCE, Decoding(refine_pose=refine)).decode(
            snapshots, believed
        )
        misses.append(abs(np.linalg.norm(AT_DESIGN.apply(seen.position)) - 6))
    assert misses[1] < 0.04 < 0.15 < misses[0]


def test_it_refuses_where_it_cannot_know(bench):
    snapshots = bench.snapshots([target(ANGLE, 6, bench.rng)])
    for pose in (Pose.planar(9, 0, np.pi), Pose.planar(4, 2.5, np.pi), Pose.planar(4, 0, 0)):
        with pytest.raises(OutOfRegionError):
            decoder_for(REFERENCE).decode(snapshots, pose)
    with pytest.raises(InputError, match=r"made for 79\.0 GHz"):
        decoder_for(REFERENCE).decode(replace(snapshots, frequency=62e9), AT_DESIGN)


def test_a_stale_or_damaged_cache_is_rebuilt(tmp_path, caplog):
    fresh = cached_response(REFERENCE, tmp_path)
    (path,) = tmp_path.iterdir()
    intact, made = path.read_bytes(), path.stat().st_mtime_ns
    cached_response(replace(REFERENCE, placement=Placement(yaw_deg=40)), tmp_path)
    assert path.stat().st_mtime_ns == made

    other = cached_response(replace(REFERENCE, focus_range=9.0), tmp_path)
    assert not np.allclose(other.powers, fresh.powers)
    stale = next(file for file in tmp_path.iterdir() if file != path).read_bytes()
    middle = len(intact) // 2
    for content in (
        stale,
        b"",
        intact[:middle],
        intact[:middle] + b"damage" + intact[middle + 6 :],
    ):
        path.write_bytes(content)
        assert (cached_response(REFERENCE, tmp_path).shapes == fresh.shapes).all()
    assert caplog.text.count("damaged;") == 3


def test_the_stage_reads_each_site_in_its_own_frame(bench, tmp_path):
    near = replace(
        REFERENCE, name="near", placement=Placement(frame="street", position=(10, 5, 0), yaw_deg=90)
    )
    far = replace(near, name="far", placement=Placement(frame="street", position=(80, 0, 0)))
    for site in (near, far):
        site.save(tmp_path / site.name)
    stage = MetasurfaceStage(DecoderSettings(sites=(tmp_path / "far", tmp_path / "near")))
    snapshots = bench.snapshots([target(ANGLE, 6, bench.rng)])
    with pytest.raises(TransformError, match="'street' and 'radar'"):
        stage.receive(RADAR_SNAPSHOTS, snapshots)

    pose = near.placement.pose @ AT_DESIGN
    stage.receive(TF_STATIC, (Transform(0, "street", "radar", pose),))
    (seen,) = dict(stage.receive(RADAR_SNAPSHOTS, snapshots))[OBSERVATIONS].items
    assert pose.apply(seen.position) == pytest.approx(
        [10 - 6 * np.sin(ANGLE), 5 + 6 * np.cos(ANGLE), 0], abs=0.2
    )
    assert stage.health.note == "the radar is outside the sensing region of 'far'"


def test_decode_from_a_cascade_folder(tmp_path, nlos):
    scenario = load_scenario("blind_corner")
    simulator = TiRadarSimulator(scenario, np.random.default_rng(3))
    times = (1.5, 1.6, 1.7)
    folder = write_cascade(
        tmp_path / "capture", [simulator.frame(0, time, "").data for time in times], 100_000
    )
    words = (
        "decode",
        folder,
        "--config",
        scenario.radar.config,
        "--site",
        shipped("config") / "reference_site.yaml",
    )

    rows = np.loadtxt(nlos(*words, "--radar-pose", 4, 0, np.pi)[1].splitlines()[1:], delimiter=",")
    assert list(rows[:, 0]) == [0, 1, 2]
    for row, time in zip(rows, times, strict=True):
        assert row[1:3] == pytest.approx(scenario.road_users_at(time)[0].position[:2], abs=0.45)
        assert -2 < row[3] < 0
    status, _, errors = nlos(*words, "--radar-pose", 12, 0, np.pi)
    assert (status, "outside the sensing region" in errors) == (2, True)


def test_a_cyclist_is_found_from_a_moving_car_at_road_scale():
    errors, doppler_errors, others, _ = np.vstack([road_trial(seed) for seed in (31, 32)]).T
    assert np.isfinite(errors).mean() >= 0.8
    assert np.sqrt(np.nanmean(errors**2)) <= 0.7
    assert np.nanmedian(np.abs(doppler_errors)) < 0.5
    assert others.sum() <= 1
