import io
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlos_perception.core.arrays import LIGHT_SPEED, length, wrap
from nlos_perception.core.errors import InputError
from nlos_perception.core.pose import Pose
from nlos_perception.mirror import wavenumber
from nlos_perception.mirror.capture import ARRAYS, load_capture
from nlos_perception.mirror.gates import Gate
from nlos_perception.mirror.imager import ImagerSettings, MirrorImager
from nlos_perception.mirror.simulator.signal import ApertureSettings, mirrored
from nlos_perception.mirror.synchronisation import SearchRegion, by_focusing, by_phase_difference
from trials.mirror import (
    PAPER_MIRRORS,
    Scene,
    hausdorff,
    line,
    mirror_showing,
    tracked_trial,
    trial,
)

SMALL = Scene(spacing=0.4)  # 80 antennas, for tests that are about the geometry.
SEGMENT = np.array([[0.5, 3.375], [5.0, 4.5]])  # The illuminated part of the paper's second mirror.


def image_scene(scene, seed=0, **settings):
    capture, _ = scene.record(np.random.default_rng(seed))
    return MirrorImager(ImagerSettings(**settings)).image(capture)


def test_the_simulator_agrees_with_the_sum_written_out():
    scene = replace(
        SMALL, mirrors=PAPER_MIRRORS[1:2], aperture=ApertureSettings(side=4, tones=40, snr_db=100)
    )
    capture, clock_offset = scene.record(np.random.default_rng(0))
    normal = np.array([-0.25, 1, 0]) / np.hypot(0.25, 1)
    images = scene.antennas - 2 * np.outer((scene.antennas - [0, 3.25, 0]) @ normal, normal)
    paths = length(images - capture.receivers[:, None]) + clock_offset
    phases = -2 * np.pi * paths[..., None] * capture.frequencies / LIGHT_SPEED
    expected = np.exp(1j * phases).sum(axis=1)
    ratio = capture.samples / expected
    assert ratio == pytest.approx(ratio[0, 0], abs=5e-3)


def test_the_papers_scene_is_imaged_seven_times_better_than_the_paper():
    results = [trial(seed, Scene()) for seed in (51, 52, 53)]
    distances = [result.hausdorff for result in results]
    assert np.median(distances) <= 0.05
    assert np.max(distances) <= 0.1
    assert np.median([result.centre_error for result in results]) <= 0.03
    assert np.median([result.clock_error for result in results]) <= 0.005


def test_an_image_does_not_slide_along_its_rows_of_antennas():
    """ICP alone leaves one of these images a spacing out, which moves the vehicle by 0.38 m."""
    assert trial(100, count=3, distance=15).centre_error < 0.03


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(102, id="the signatures start the registration degrees out"),
        pytest.param(131, id="the clock offset converges slowly"),
        pytest.param(224, id="poorly resolved points have correlated errors"),
        pytest.param(235, id="a partly found row biases the clock offset"),
        pytest.param(236, id="two strong signatures hide a weak one"),
    ],
)
def test_a_vehicle_at_20_m_is_inside_its_reported_region(seed):
    result = trial(seed, count=3, distance=20)
    assert result.mahalanobis < 3.5
    assert result.hausdorff < 0.355


@pytest.mark.parametrize(("seed", "count"), [(105, 4), (703, 4), (737, 4), (758, 5)])
def test_overlapping_images_are_not_taken_for_each_other(seed, count):
    assert trial(seed, count=count).hausdorff < 0.05


def test_a_near_vehicle_is_found_though_phase_noise_spoils_the_coarse_clock():
    assert trial(500, Scene(aperture=ApertureSettings(phase_noise=0.2))).centre_error < 0.1


def test_sidelobes_that_two_images_share_do_not_resize_the_vehicle():
    """With this seed, one such point lies 1.5 m from the car."""
    assert trial(9, Scene(aperture=ApertureSettings(position_error=3e-4))).hausdorff < 0.15


def test_a_random_vehicle_among_four_mirrors():
    assert trial(54, count=4).hausdorff <= 0.15


def test_the_box_and_the_mirrors():
    scene = replace(SMALL, pose=Pose.planar(7, 1.2, 0.3), spacing=0.2)
    result = image_scene(scene)
    box = result.vehicle
    assert box.length == pytest.approx(3, abs=0.02)
    assert box.width == pytest.approx(1, abs=0.02)
    assert box.heading == pytest.approx(0.3, abs=0.02)
    position_error = np.abs(box.position[:2] - [7, 1.2]).max()
    position_std = np.sqrt(box.covariance[:2, :2].max())
    assert position_error < 4 * position_std
    assert 4 * position_std < 0.2
    assert box.hidden

    # The ends of a mirror that was found correctly hardly move when the true mirror reflects them.
    def displacement(ends, true_mirror):
        points = np.column_stack([ends, np.zeros(2)])
        return length(mirrored(points, true_mirror) - points).max()

    displacements = [
        [displacement(ends, true) for true in PAPER_MIRRORS] for ends in result.mirrors
    ]
    assert sorted(np.argmin(displacements, axis=1)) == [0, 1, 2]
    assert np.min(displacements, axis=1).max() < 0.1


@pytest.mark.parametrize(("snr_db", "paper_works"), [(10, False), (95, True)])
def test_focusing_finds_what_the_papers_phase_differences_cannot(snr_db, paper_works):
    scene = replace(SMALL, mirrors=PAPER_MIRRORS[1:2], aperture=ApertureSettings(snr_db=snr_db))
    truth = mirrored(scene.signature_antennas, scene.mirrors[0])
    capture, clock_offset = scene.record(np.random.default_rng(1))

    focused = by_focusing(capture, SearchRegion((3, 60), 1.3))
    assert np.abs(focused.pairs + capture.centre - truth).max() < 0.06
    assert abs(wrap(focused.clock_offset - clock_offset, capture.clock_period)) < 0.4

    paper_error = np.abs(by_phase_difference(capture).pairs + capture.centre - truth).max()
    if paper_works:
        assert paper_error < 0.5
    else:
        assert paper_error >= 0.5


@pytest.mark.parametrize(
    ("mirrors", "reason"),
    [
        ([PAPER_MIRRORS[1]], "too few mirrors: 1"),
        (PAPER_MIRRORS[:2], "too few mirrors: 2"),
        ([line(0.25, offset) for offset in (3.25, 4.5, 5.75)], "parallel"),
        ([line(slope, 3.5) for slope in (0.25, 1, 3)], "meeting in one point"),
    ],
)
def test_without_a_position_the_images_come_with_the_reason(mirrors, reason):
    scene = replace(SMALL, mirrors=np.array(mirrors))
    result = image_scene(scene)
    assert result.vehicle is None
    assert len(result.points) == 0
    assert reason in result.reason
    true_images = np.vstack([mirrored(scene.antennas, mirror) for mirror in mirrors])
    assert hausdorff(result.images, true_images) < 0.1


def test_one_known_mirror_is_enough():
    scene = replace(SMALL, mirrors=SEGMENT[None])
    result = image_scene(scene, known_mirrors=tuple(SEGMENT.ravel()))
    assert hausdorff(result.points, scene.antennas) < 0.05
    assert image_scene(scene, known_mirrors=(-6, 3, -3, 4)).vehicle is None


def test_a_direct_path_is_not_taken_for_a_mirror():
    pose = Pose.planar(2, 6, 0.4)
    scene = replace(
        SMALL,
        pose=pose,
        mirrors=mirror_showing(pose.translation, np.array([-6, 8, 0]))[None],
        direct=True,
    )
    result = image_scene(scene)
    assert hausdorff(result.points, scene.antennas) < 0.05
    assert not result.vehicle.hidden
    assert len(result.mirrors) == 1


def test_the_last_frames_mirrors_are_used_only_while_two_agree():
    rng = np.random.default_rng(2)
    imager = MirrorImager()

    def error_at(stamp, mirrors):
        capture, _ = replace(SMALL, mirrors=mirrors).record(rng)
        result = imager.image(replace(capture, stamp=stamp), Pose())
        return hausdorff(result.points, SMALL.antennas)

    assert error_at(0.0, PAPER_MIRRORS) < 0.1
    assert error_at(0.1, PAPER_MIRRORS[:2]) < 0.1
    one_has_moved = np.array([PAPER_MIRRORS[0], PAPER_MIRRORS[1] + [0, 0.4]])
    assert error_at(0.2, one_has_moved) >= 0.1


def test_a_moving_vehicle_is_followed():
    distances, _ = tracked_trial(55, 3).T
    assert distances.max() < 0.1


@pytest.mark.parametrize(
    "aperture",
    [
        ApertureSettings(snr_db=-22),
        ApertureSettings(position_error=8e-4),
        ApertureSettings(phase_noise=1.2),
    ],
)
def test_where_the_method_breaks_it_says_so(aperture):
    result = image_scene(replace(SMALL, aperture=aperture))
    assert result.vehicle is None
    assert result.reason


def test_a_sparse_even_grid_is_warned_of_and_gives_no_wrong_car(caplog):
    result = image_scene(replace(SMALL, aperture=ApertureSettings(jitter=False)))
    assert "may alias" in caplog.text
    assert result.vehicle is None or hausdorff(result.points, SMALL.antennas) < 0.15


def test_a_dense_even_grid_is_imaged_by_fft(caplog):
    mirror = np.array([[-3.0, 2.0], [3.0, 2.2]])
    scene = Scene(
        pose=Pose.planar(0.5, 0.6, 0.5),
        size=(0.9, 0.6, 0.6),
        mirrors=mirror[None],
        aperture=ApertureSettings(side=48, size=0.24, jitter=False, tones=64),
        spacing=0.3,
    )
    capture, clock_offset = scene.record(np.random.default_rng(3))
    images = mirrored(scene.antennas, mirror)
    gate = Gate.around(mirrored(scene.signature_antennas, mirror))
    assert wavenumber.is_applicable(capture, [gate])
    assert hausdorff(wavenumber.peaks(capture, gate, clock_offset), images) < 0.15

    settings = ImagerSettings(min_range=2, known_mirrors=tuple(mirror.ravel()))
    result = MirrorImager(settings).image(capture)
    assert hausdorff(result.points, scene.antennas) < 0.03
    assert "alias" not in caplog.text


@pytest.fixture(scope="module")
def arrays():
    capture, _ = SMALL.record(np.random.default_rng(4))
    return {name: getattr(capture, name) for name in ARRAYS}


def test_the_command(tmp_path, nlos, arrays):
    np.savez(tmp_path / "capture.npz", **arrays)
    status, _, _ = nlos("mirror", tmp_path / "capture.npz", "--csv", tmp_path / "car.csv")
    assert status == 0
    assert (tmp_path / "car.csv").read_text().startswith("x,y,z\n")
    points = np.loadtxt(tmp_path / "car.csv", delimiter=",", skiprows=1)
    assert hausdorff(points, SMALL.antennas) < 0.08


def test_without_a_position_the_command_warns_and_writes_no_rows(tmp_path, nlos):
    capture, _ = replace(SMALL, mirrors=PAPER_MIRRORS[:1]).record(np.random.default_rng(4))
    capture.save(tmp_path / "one.npz")
    _, output, errors = nlos("mirror", tmp_path / "one.npz")
    assert output == "x,y,z\n"
    assert "no position: too few mirrors" in errors


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda a: {"samples": a["samples"][:, :-1]}, "'frequencies' has shape (512,)"),
        (lambda a: {"samples": a["samples"] * np.nan}, "not finite"),
        (lambda a: {"receivers": a["receivers"].astype(object)}, "pickled"),
        (lambda a: {"receivers": 1e3 * a["receivers"]}, "in metres"),
        (lambda a: {"frequencies": a["frequencies"] / 1e9}, "in Hz"),
        (lambda a: {"frequencies": a["frequencies"][::-1]}, "equal steps"),
        (lambda a: {"version": 2}, "version 2 is unknown"),
    ],
)
def test_a_bad_capture_is_refused_in_one_line(tmp_path, nlos, arrays, change, cause):
    np.savez(tmp_path / "bad.npz", **arrays | change(arrays))
    status, _, errors = nlos("mirror", tmp_path / "bad.npz", "--csv", tmp_path / "car.csv")
    assert status == 2
    assert errors.count("\n") == 1
    assert "bad.npz" in errors
    assert cause in errors
    assert not (tmp_path / "car.csv").exists()


def test_a_huge_capture_is_refused_from_its_header(tmp_path, arrays):
    np.savez(tmp_path / "huge.npz", **{name: arrays[name] for name in ARRAYS if name != "samples"})
    with (
        zipfile.ZipFile(tmp_path / "huge.npz", "a") as archive,
        archive.open("samples.npy", "w") as member,
    ):
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<c16", "fortran_order": False, "shape": (256, 10**9)}
        )
    with pytest.raises(InputError, match="outside the limits"):
        load_capture(tmp_path / "huge.npz")


@given(st.lists(st.tuples(st.integers(-400, 200), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_mangled_capture_is_read_or_refused(tmp_path_factory, arrays, changes):
    path = tmp_path_factory.getbasetemp() / "mangled.npz"
    fewer_tones = {"samples": arrays["samples"][:, :16], "frequencies": arrays["frequencies"][:16]}
    file = io.BytesIO()
    np.savez(file, **arrays | fewer_tones)
    data = bytearray(file.getvalue())
    for index, value in changes:
        data[index] = value
    path.write_bytes(data)
    try:
        assert load_capture(path).samples.shape == (256, 16)
    except InputError:
        return
