import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlos_perception.core.arrays import LIGHT_SPEED, wrap
from nlos_perception.core.errors import InputError
from nlos_perception.core.plane import to_complex
from nlos_perception.v2v.estimator import V2VEstimator, to_observation
from nlos_perception.v2v.frontend import find_paths
from nlos_perception.v2v.geometry import CLOCK, LENGTH, SIZE, WIDTH, Y
from nlos_perception.v2v.paths import MAX_PATHS, Paths, PathSet
from nlos_perception.v2v.radio import ArraySettings, Burst, RadioSettings
from nlos_perception.v2v.simulator.channel import Rays, draw_antenna_gains, received_samples
from nlos_perception.v2v.solver import SolverSettings, solve
from nlos_perception.v2v.table import read_paths
from trials.v2v import (
    BOUND,
    L_ROOM_DIRECT_STEPS,
    MEASUREMENT_STD,
    OK,
    POSITION_ERROR,
    RADIO,
    WRONG,
    Scene,
    burst,
    l_room,
    path_trials,
    sample_trials,
    scene,
    score,
    tracking_trial,
)

HEADER = "time,vehicle,cluster,aoa,aod,delay"


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def csv_rows(time, name, paths):
    values = zip(paths.cluster, paths.aoa, paths.aod, paths.delay, strict=True)
    return [
        f"{time},{name},{cluster},{aoa:.9f},{aod:.9f},{delay:.12e}"
        for cluster, aoa, aod, delay in values
    ]


@pytest.mark.parametrize("solver", ["robust", "paper"])
@pytest.mark.parametrize("clusters", [1, 4])
def test_exact_paths_give_the_exact_state_and_scatterers(rng, solver, clusters):
    truth = scene(rng, clusters=clusters)
    settings = SolverSettings(solver=solver, angle_std_deg=0.01, delay_std=1e-11)
    vehicle = solve(truth.measure(rng, noise=0), settings)
    expected = truth.state.copy()
    if clusters == 1:
        expected[SIZE] = np.nan
    assert vehicle.status == "ok"
    assert vehicle.state == pytest.approx(expected, abs=0.02, nan_ok=True)
    scatterers = np.sort_complex(to_complex(vehicle.scatterers))
    assert scatterers == pytest.approx(np.sort_complex(truth.last), abs=0.05)


@pytest.mark.parametrize("clusters", [1, 4])
def test_the_error_is_on_the_cramer_rao_bound(clusters):
    results = path_trials(120, 41, bound=True, clusters=clusters)
    assert results[:, OK].mean() >= 0.95
    ok = results[results[:, OK] > 0]
    error_over_bound = ok[:, POSITION_ERROR] / ok[:, BOUND]
    assert np.sqrt(np.mean(error_over_bound**2)) <= 1.1
    assert results[:, WRONG].mean() <= 0.05


def test_the_covariance_is_the_bound_of_the_model_with_every_scatterer(rng):
    truth = scene(rng, clusters=4)
    covariance = solve(truth.measure(rng, noise=0)).covariance
    assert np.sqrt(np.trace(covariance[:2, :2])) == pytest.approx(truth.cramer_rao_bound(), rel=0.1)


def test_double_bounces_break_the_papers_solver_but_not_ours():
    ours = path_trials(80, 42, "robust", doubles=0.25)
    paper = path_trials(80, 42, "paper", doubles=0.25)
    assert ours[:, OK].mean() >= 0.9
    assert np.median(ours[:, POSITION_ERROR]) <= 2
    assert np.median(paper[:, POSITION_ERROR]) > 20
    assert ours[:, WRONG].mean() <= 0.05


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "walls", "doubles": 0.25},
        {"paths": 5, "doubles": 0.2},
        {"doubles": 1},
        {"doubles": 0.5},
        {"kind": "clump"},
        {"paths": 8, "clusters": 4, "doubles": 0.25},
    ],
)
def test_degenerate_scenes_are_never_confidently_wrong(options):
    assert path_trials(60, 43, **options)[:, WRONG].mean() <= 0.05


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"paths": 3}, "too few paths"),
        ({"paths": 5, "clusters": 4}, "too few paths"),
        ({"kind": "walls"}, "parallel walls"),
        ({"paths": 4}, "no redundancy"),
    ],
)
def test_the_reason_is_given(options, reason):
    rng = np.random.default_rng(1)
    vehicles = [solve(scene(rng, **options).measure(rng)) for _ in range(12)]
    assert "ok" not in [vehicle.status for vehicle in vehicles]
    reasons_without_a_pose = [
        vehicle.reason for vehicle in vehicles if np.isnan(vehicle.state).all()
    ]
    assert reason in "\n".join(reasons_without_a_pose)


def test_two_vehicles_under_one_name_are_ambiguous_and_both_poses_are_given(rng):
    truth = scene(rng, 7)
    mirrored_state = truth.state * [1, -1, 1, 1, 1, -1]
    mirrored = Scene(mirrored_state, truth.cluster, truth.first.conj(), truth.last.conj())
    both = [truth.measure(rng, noise=0), mirrored.measure(rng, noise=0)]
    aoa = np.concatenate([paths.aoa for paths in both])
    aod = np.concatenate([paths.aod for paths in both])
    delay = np.concatenate([paths.delay for paths in both])
    vehicle = solve(Paths.of("car", 0, aoa, aod, delay))
    assert vehicle.status == "ambiguous"
    assert sorted([vehicle.pose[Y], vehicle.alternative_pose[Y]]) == pytest.approx(
        [-3.5, 3.5], abs=1
    )


def test_a_direct_path_is_used_and_means_not_hidden(rng):
    hidden = solve(scene(rng, kind="roadside").measure(rng))
    visible = solve(scene(rng, kind="direct").measure(rng))
    assert to_observation(hidden).hidden is True
    assert to_observation(visible).hidden is False


def test_clusters_at_one_end_give_no_length_and_a_wider_region(rng):
    truth = scene(rng, clusters=4)
    truth = replace(truth, cluster=np.where(truth.cluster < 3, 1, 4))
    vehicle = solve(truth.measure(rng))
    assert np.isnan(vehicle.state[LENGTH])
    assert vehicle.state[WIDTH] == pytest.approx(3, abs=1)
    ahead = np.array([np.cos(truth.heading), np.sin(truth.heading)])
    assert ahead @ vehicle.covariance[:2, :2] @ ahead > 2**2


@pytest.mark.parametrize("elevation", [False, True])
def test_the_ray_traced_room(data, elevation):
    results = l_room(data, 0, elevation=elevation)
    assert results[:, WRONG].mean() <= 0.05
    assert results[L_ROOM_DIRECT_STEPS:, OK].sum() == 0
    assert results[:L_ROOM_DIRECT_STEPS, OK].mean() > (0.5 if elevation else 0.1)


def test_following_the_clock_beats_a_snapshot():
    results = np.array([tracking_trial(seed) for seed in range(15)])
    assert np.median(results[:, POSITION_ERROR]) < 0.75
    assert results[:, WRONG].sum() <= 1


def test_a_clock_that_jumps_about_is_not_followed(rng):
    estimator = V2VEstimator()
    for step in range(25):
        paths = scene(rng).measure(rng)
        (vehicle,) = estimator.estimate(PathSet(0.1 * step, "v2v", (paths,))).items
        assert vehicle.pose == pytest.approx(solve(paths).pose)


def test_a_clock_that_jitters_is_trusted_less(rng):
    wrong = []
    for _ in range(4):
        estimator = V2VEstimator()
        truth = scene(rng)
        for step in range(40):
            state = truth.state.copy()
            state[CLOCK] += rng.normal(0, 3)
            now = replace(truth, state=state)
            (vehicle,) = estimator.estimate(PathSet(0.1 * step, "v2v", (now.measure(rng),))).items
            wrong.append(score(vehicle, now.state).wrong)
    assert np.mean(wrong) <= 0.1


def test_bounces_between_two_walls_do_not_put_the_vehicle_beside_the_receiver(rng):
    for _ in range(150):
        cluster = np.tile([1, 2, 3, 4], 4)
        truth = replace(scene(rng), cluster=cluster)
        # The walls are at y = 9 and y = -7. Four paths bounce off each, and four off both in
        # each order. One bounce mirrors the origin, and two bounces only shift it.
        single_images = truth.origins[:8].conj() + 1j * np.repeat([18, -14], 4)
        double_images = truth.origins[8:] + 1j * np.repeat([-32, 32], 4)
        images = np.concatenate([single_images, double_images])
        departures = np.concatenate([-single_images.conj(), -double_images])
        exact = [np.angle(images), np.angle(departures) - truth.heading, np.abs(images)]
        aoa, aod, length = rng.normal(exact, MEASUREMENT_STD)
        vehicle = solve(Paths.of("car", cluster, aoa, aod, length / LIGHT_SPEED))
        assert not score(vehicle, truth.state).wrong


@pytest.mark.parametrize(
    "radio",
    [
        RADIO,
        RadioSettings(
            window=128,
            tx=ArraySettings(count=12),
            rx=ArraySettings(positions=tuple(np.random.default_rng(0).uniform(-0.06, 0.06, 32))),
        ),
    ],
)
def test_paths_that_overlap_in_delay_are_separated(radio, rng):
    aoa = np.array([0.3, -1.2, 2.5])
    aod = np.array([2.0, -0.4, 0.9])
    lengths = np.array([60.0, 60.4, 61.5])
    rays = Rays(np.zeros(3, int), aoa, aod, lengths, np.array([1e-6, 5e-7, 3e-7]))
    samples = received_samples(radio, rays, -100.0, draw_antenna_gains(radio, 1, rng), rng)
    paths = find_paths(Burst(0, "v2v", "car", 1, samples), radio).usable()
    assert LIGHT_SPEED * paths.delay == pytest.approx(lengths - 100, abs=0.1)
    assert np.abs(wrap(paths.aoa - aoa)).max() < np.radians(0.6)
    assert np.abs(wrap(paths.aod - aod)).max() < np.radians(0.6)


def test_the_simulated_burst_is_the_sum_of_shifted_zadoff_chu_sequences(rng):
    """The expected burst is built in the time domain, for one ray that is 7 samples long."""
    radio = RadioSettings(window=64, tx=ArraySettings(count=4), rx=ArraySettings(count=4))
    rays = Rays(
        cluster=np.zeros(1, int),
        aoa=np.array([0.4]),
        aod=np.array([1.1]),
        length=np.array([7 * LIGHT_SPEED / 1e8]),
        amplitude=np.ones(1),
    )
    samples = received_samples(radio, rays, 0.0, (np.ones((1, 4)), np.ones(4)), rng)
    sequence = np.exp(-1j * np.pi * np.arange(256) ** 2 / 256)
    tx = np.exp(1j * radio.tx_layout @ [np.cos(1.1), np.sin(1.1)])
    rx = np.exp(1j * radio.rx_layout @ [np.cos(0.4), np.sin(0.4)])
    sent = sum(tx[antenna] * np.roll(sequence, 7 + 64 * antenna) for antenna in range(4))
    expected = np.outer(rx, sent)
    assert abs(np.vdot(expected, samples)) == pytest.approx(
        np.linalg.norm(expected) * np.linalg.norm(samples), rel=1e-4
    )


@pytest.mark.parametrize("clusters", [1, 4])
def test_from_samples_ours_beats_the_paper(clusters):
    ours, paper = sample_trials(10, 44, clusters=clusters)
    assert ours[:, OK].mean() >= 0.9
    assert np.median(ours[:, POSITION_ERROR]) < 0.5
    assert np.median(paper[:, POSITION_ERROR]) > 0.5
    assert ours[:, WRONG].sum() == 0


def test_noise_alone_gives_no_paths_and_a_wrong_size_is_refused(rng):
    _, received = burst(rng)
    noise = rng.standard_normal((20, 2 * 6400)).astype(np.float32).view(np.complex64)
    assert len(find_paths(replace(received, samples=noise), RADIO)) == 0
    assert len(find_paths(replace(received, samples=0 * noise), RADIO)) == 0
    with pytest.raises(InputError, match="the radio's settings give"):
        find_paths(replace(received, clusters=4), RADIO)
    with pytest.raises(InputError, match="front from back"):
        ArraySettings(positions=(0, 0, 0, 0.1, 0, 0.2, 0, 0.3))


def test_paths_and_transmitters_are_limited_and_values_that_are_not_finite_are_dropped(rng, caplog):
    paths = scene(rng, 200).measure(rng)
    aoa = np.where(np.arange(200) < 3, np.nan, paths.aoa)
    assert len(replace(paths, aoa=aoa).usable()) == MAX_PATHS
    assert "dropped 3 paths" in caplog.text
    crowd = tuple(replace(paths[np.arange(2)], vehicle=str(number)) for number in range(40))
    assert len(V2VEstimator().estimate(PathSet(0, "v2v", crowd)).items) == 16


MANGLED_VALUES = st.one_of(st.floats(-7, 7), st.sampled_from([0.0, np.pi, np.nan, np.inf]))


@given(
    st.lists(
        st.tuples(st.integers(0, 5), MANGLED_VALUES, MANGLED_VALUES, MANGLED_VALUES), max_size=9
    ),
    st.sampled_from(["robust", "paper"]),
)
def test_mangled_paths_give_a_status_and_never_a_crash(entries, solver):
    cluster, aoa, aod, delay = np.reshape(entries, (-1, 4)).T
    vehicle = solve(Paths.of("x", cluster, aoa, aod, 1e-7 * delay), SolverSettings(solver=solver))
    assert np.isfinite(vehicle.pose).all() == (vehicle.status != "undetermined")


def test_the_command_gives_a_line_for_each_time_and_vehicle(tmp_path, nlos, rng):
    lorry = scene(rng, clusters=4)
    car = scene(rng)
    lines = [
        HEADER,
        *csv_rows(2, "007", car.measure(rng)[np.arange(3)]),
        *csv_rows(1, "lorry", lorry.measure(rng)),
        *csv_rows(1, "007", car.measure(rng)),
    ]
    (tmp_path / "paths.csv").write_text("\n".join(lines))
    _, output, _ = nlos("v2v", tmp_path / "paths.csv", "--json")
    first, second, third = map(json.loads, output.splitlines())
    assert [(line["time"], line["vehicle"], line["status"]) for line in (first, second, third)] == [
        (1, "lorry", "ok"),
        (1, "007", "ok"),
        (2, "007", "undetermined"),
    ]
    assert [first["x"], first["y"], first["length"], first["width"]] == pytest.approx(
        [50, 3.5, 6, 3], abs=4
    )
    assert np.shape(first["covariance"]) == (3, 3)
    assert second["length"] is None
    assert third["x"] is None

    # The same table, as a spreadsheet in another locale might save it.
    table = "\r\n\r\n".join(lines)
    table = table.replace(",", "; ").replace(".", ",").replace("aoa", "AoA")
    saved = "Paths of Tuesday\r\n\r\n" + table
    (tmp_path / "saved.csv").write_bytes(saved.encode("utf-16"))
    _, saved_output, _ = nlos("v2v", tmp_path / "saved.csv", "--json")
    assert saved_output == output


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER.replace("aod", "aodd"), "no column 'aod'; is 'aodd' meant"),
        (HEADER + "\n0,a,0,x,0,0", "line 2: aoa is 'x'"),
        (HEADER + "\n0,a,7,0,0,0", "line 2: the cluster"),
        (HEADER + "\n0,a,0,135,0,0", "radians"),
        (HEADER + "\n0,a,0,1,0,250", "seconds"),
        (HEADER + "\n0,a,0,1,5,0,0", "line 2 has 7 values"),
    ],
)
def test_a_bad_table_gives_a_one_line_error(tmp_path, nlos, text, cause):
    (tmp_path / "paths.csv").write_text(text)
    status, output, errors = nlos("v2v", tmp_path / "paths.csv", "--json")
    assert status == 2
    assert output == ""
    assert errors.count("\n") == 1
    assert "paths.csv" in errors
    assert cause in errors


@given(st.text('01.,;e-"\n\t a#', max_size=40))
def test_a_mangled_table_is_read_or_refused(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_text(f"{HEADER}\n0,a,0,1,1,0\n{text}")
    try:
        assert len(read_paths(path)) >= 1
    except InputError:
        return
