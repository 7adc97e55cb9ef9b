from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.core.arrays import direction
from nlos_perception.core.errors import InputError, TransformError
from nlos_perception.core.pose import Pose
from nlos_perception.core.transforms import Transform
from nlos_perception.io.files import shipped
from nlos_perception.metasurface.decoder import (
    DecoderSettings,
    MetasurfaceDecoder,
    OutOfRegionError,
)
from nlos_perception.metasurface.response import cached_response
from nlos_perception.metasurface.site import Placement
from nlos_perception.metasurface.stage import MetasurfaceSettings, MetasurfaceStage
from nlos_perception.radar.simulator.sensor import TiRadarSimulator
from nlos_perception.radar.topics import RADAR_SNAPSHOTS
from nlos_perception.runtime.topics import OBSERVATIONS, TF_STATIC
from nlos_perception.sim.scenario_file import load_scenario
from trials.fake_devices import write_cascade
from trials.metasurface import (
    AT_DESIGN,
    REFERENCE,
    Bench,
    Scatterers,
    TrialSettings,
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
    return Bench(TrialSettings(), np.random.default_rng(5))


def test_reference_scenario_beats_the_papers_decoder():
    results = angle_trials(TrialSettings(), 80, seed=21, methods=("covariance", "paper"))
    errors, covered = results["covariance"].T
    assert np.isfinite(errors).mean() >= 0.9
    assert np.nanmean(errors) <= 0.6
    assert np.nanpercentile(errors, 95) <= 1.4
    assert np.nanmean(covered) >= 0.9
    paper_errors, _ = results["paper"].T
    assert np.nanmean(errors) < np.nanmean(paper_errors)
    assert np.nanmean(paper_errors) < 2.5


@pytest.mark.parametrize("disturbance", ["off_design", "survey_error"])
def test_the_confidence_region_holds_the_truth_when_the_geometry_is_off(disturbance):
    errors, covered = angle_trials(TrialSettings(), 60, seed=22, **{disturbance: True})[
        "covariance"
    ].T
    assert np.isfinite(errors).mean() >= 0.85
    assert np.nanmean(errors) < 2.5
    assert np.nanmean(covered) >= 0.9


@pytest.mark.parametrize(("gap", "spread_deg"), [(0.35, 0), (0.7, 2)])
def test_two_targets_in_neighbouring_beams_are_resolved(gap, spread_deg):
    assert pair_trials(18, 23, gap, spread_deg).mean() > 0.75


def test_two_targets_at_one_range_and_speed_are_not_one_between_them(bench):
    counts, covered = [], []
    for _ in range(30):
        angles = np.radians(bench.rng.uniform(4, 14) + np.array([0, 14]))
        snapshots = bench.snapshots([target(angle, 6, bench.rng) for angle in angles])
        found = decoder_for(REFERENCE).decode(snapshots, AT_DESIGN)
        counts.append(len(found))
        truths = 6 * direction(angles)
        for observation in found:
            scores = [score([observation], AT_DESIGN, truth) for truth in truths]
            covered.append(max(holds_truth for _, holds_truth in scores))
    assert np.mean(np.equal(counts, 2)) >= 0.4
    assert np.mean(covered) >= 0.8


def test_a_pedestrian_behind_the_panels_is_not_called_hidden():
    assert passer_by_trials(TrialSettings(), 110, seed=24).mean() < 0.01


def test_noise_and_a_reflection_off_a_wall_give_nothing(bench):
    ghost = Scatterers(
        positions=np.array([[-4.0, 4.5, 0]]),
        velocities=np.array([[1.0, 0, 0]]),
        amplitudes=np.array([5.0]),
    )
    for _ in range(10):
        assert decoder_for(REFERENCE).decode(bench.snapshots(visible=[ghost]), AT_DESIGN) == []


@pytest.mark.parametrize("speed", [-9.0, 0.0, 5.5])
def test_the_egos_doppler_is_removed_and_folds_are_resolved(bench, speed):
    velocity = np.array([-8.0, 1.0, 0])
    snapshots = bench.snapshots([target(ANGLE, 6, bench.rng, speed=speed)], velocity=velocity)
    (observation,) = decoder_for(REFERENCE).decode(snapshots, AT_DESIGN, velocity)
    observation = observation.transformed(AT_DESIGN)
    assert observation.doppler == pytest.approx(speed, abs=0.2)
    assert observation.doppler_period == 0
    assert observation.leg == pytest.approx(direction(ANGLE), abs=0.03)
    assert observation.position == pytest.approx(6 * direction(ANGLE), abs=0.2)
    moving_only = MetasurfaceDecoder(REFERENCE, DecoderSettings(min_speed=0.5))
    expected_count = 0 if speed == 0 else 1
    assert len(moving_only.decode(snapshots, AT_DESIGN, velocity)) == expected_count


def test_the_panels_echo_corrects_a_wrong_distance(bench):
    snapshots = bench.snapshots([target(ANGLE, 6, bench.rng, 0)])
    assumed_pose = Pose.planar(4.1, 0, np.pi)

    def range_error(refine_pose):
        decoder = MetasurfaceDecoder(REFERENCE, DecoderSettings(refine_pose=refine_pose))
        (observation,) = decoder.decode(snapshots, assumed_pose)
        return abs(np.linalg.norm(AT_DESIGN.apply(observation.position)) - 6)

    assert range_error(refine_pose=False) > 0.15
    assert range_error(refine_pose=True) < 0.04


def test_a_radar_out_of_region_or_off_frequency_is_refused(bench):
    snapshots = bench.snapshots([target(ANGLE, 6, bench.rng)])
    for pose in (Pose.planar(9, 0, np.pi), Pose.planar(4, 2.5, np.pi), Pose.planar(4, 0, 0)):
        with pytest.raises(OutOfRegionError):
            decoder_for(REFERENCE).decode(snapshots, pose)
    with pytest.raises(InputError, match=r"made for 79\.0 GHz"):
        decoder_for(REFERENCE).decode(replace(snapshots, frequency=62e9), AT_DESIGN)


def test_a_stale_or_damaged_cache_is_rebuilt(tmp_path, caplog):
    fresh = cached_response(REFERENCE, tmp_path)
    (path,) = tmp_path.iterdir()
    intact = path.read_bytes()
    written_at = path.stat().st_mtime_ns
    cached_response(replace(REFERENCE, placement=Placement(yaw_deg=40)), tmp_path)
    assert path.stat().st_mtime_ns == written_at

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
    stage = MetasurfaceStage(MetasurfaceSettings(sites=(tmp_path / "far", tmp_path / "near")))
    snapshots = bench.snapshots([target(ANGLE, 6, bench.rng)])
    with pytest.raises(TransformError, match="'street' and 'radar'"):
        stage.receive(RADAR_SNAPSHOTS, snapshots)

    pose = near.placement.pose @ AT_DESIGN
    stage.receive(TF_STATIC, (Transform(0, "street", "radar", pose),))
    (observation,) = dict(stage.receive(RADAR_SNAPSHOTS, snapshots))[OBSERVATIONS].items
    assert pose.apply(observation.position) == pytest.approx(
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
    arguments = (
        "decode",
        folder,
        "--config",
        scenario.radar.config,
        "--site",
        shipped("config") / "reference_site.yaml",
    )

    _, output, _ = nlos(*arguments, "--radar-pose", 4, 0, np.pi)
    rows = np.loadtxt(output.splitlines(), delimiter=",", skiprows=1)
    assert list(rows[:, 0]) == [0, 1, 2]
    for row, time in zip(rows, times, strict=True):
        x, y, doppler = row[1:4]
        pedestrian = scenario.road_users_at(time)[0]
        assert [x, y] == pytest.approx(pedestrian.position[:2], abs=0.45)
        assert -2 < doppler < 0
    status, _, errors = nlos(*arguments, "--radar-pose", 12, 0, np.pi)
    assert status == 2
    assert "outside the sensing region" in errors


def test_a_cyclist_is_found_from_a_moving_car_at_road_scale():
    errors, doppler_errors, others, _ = np.vstack([road_trial(seed) for seed in (31, 32)]).T
    assert np.isfinite(errors).mean() >= 0.8
    assert np.sqrt(np.nanmean(errors**2)) <= 0.7
    assert np.nanmedian(np.abs(doppler_errors)) < 0.5
    assert others.sum() <= 1
