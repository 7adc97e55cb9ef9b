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
from nlos_perception.mirror.imager import Imaging, MirrorImager
from nlos_perception.mirror.signatures import Search, by_focusing, by_phase_difference
from nlos_perception.mirror.simulator.signal import Aperture, antenna_rings, mirrored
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
SEGMENT = np.array([[0.5, 3.375], [5.0, 4.5]])  # The lit part of the paper's second mirror.


def see(scene, seed=0, **settings):
    return MirrorImager(Imaging(**settings)).image(scene.record(np.random.default_rng(seed))[0])


def test_the_simulator_agrees_with_the_sum_written_out():
    scene = replace(
        SMALL, mirrors=PAPER_MIRRORS[1:2], aperture=Aperture(side=4, tones=40, snr_db=100)
    )
    capture, clock = scene.record(np.random.default_rng(0))
    normal = np.array([-0.25, 1, 0]) / np.hypot(0.25, 1)
    images = scene.antennas - 2 * np.outer((scene.antennas - [0, 3.25, 0]) @ normal, normal)
    paths = length(images - capture.receivers[:, None]) + clock
    expected = np.exp(-2j * np.pi * paths[..., None] * capture.frequencies / LIGHT_SPEED).sum(
        axis=1
    )
    ratio = capture.samples / expected
    assert ratio == pytest.approx(ratio[0, 0], abs=5e-3)


def test_the_papers_scene_is_imaged_seven_times_better_than_the_paper():
    distances, centres, clocks, *_ = np.transpose([trial(seed, Scene()) for seed in (51, 52, 53)])
    assert np.median(distances) <= 0.05
    assert distances.max() <= 0.1
    assert np.median(centres) <= 0.03
    assert np.median(clocks) <= 0.005


def test_an_image_does_not_slide_along_its_rows_of_antennas():
    """ICP alone leaves one of these images a spacing out, and the vehicle 0.38 m."""
    assert trial(100, count=3, distance=15)[1] < 0.03


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(102, id="the signatures start the registration degrees out"),
        pytest.param(131, id="the clock settles slowly"),
        pytest.param(224, id="crowded points err together"),
        pytest.param(235, id="a half-found row drags the clock"),
        pytest.param(236, id="two strong signatures hide a weak one"),
    ],
)
def test_a_vehicle_at_20_m_is_inside_its_reported_region(seed):
    hausdorff_distance, *_, deviations = trial(seed, count=3, distance=20)
    assert deviations < 3.5
    assert hausdorff_distance < 0.355


@pytest.mark.parametrize(("seed", "count"), [(105, 4), (703, 4), (737, 4), (758, 5)])
def test_overlapping_images_are_not_taken_for_each_other(seed, count):
    assert trial(seed, count=count)[0] < 0.05


def test_a_near_vehicle_is_found_though_phase_noise_spoils_the_coarse_clock():
    assert trial(500, Scene(aperture=Aperture(phase_noise=0.2)))[1] < 0.1


def test_sidelobes_that_two_images_share_do_not_resize_the_vehicle():
    """With this seed, one such point lies 1.5 m from the car."""
    assert trial(9, Scene(aperture=Aperture(position_error=3e-4)))[0] < 0.15


def test_a_random_vehicle_among_four_mirrors():
    assert trial(54, count=4)[0] <= 0.15


def test_the_box_and_the_mirrors():
    scene = replace(SMALL, pose=Pose.planar(7, 1.2, 0.3), spacing=0.2)
    sighting = see(scene)
    box = sighting.vehicle
    assert [box.length, box.width, box.heading] == pytest.approx([3, 1, 0.3], abs=0.02)
    assert (
        np.abs(box.position - [7, 1.2, 0])[:2].max()
        < 4 * np.sqrt(box.covariance[:2, :2].max())
        < 0.2
    )
    assert box.hidden
    offsets = [
        [
            length(mirrored(np.pad(ends, ((0, 0), (0, 1))), true)[:, :2] - ends).max()
            for true in PAPER_MIRRORS
        ]
        for ends in sighting.mirrors
    ]
    assert sorted(np.argmin(offsets, axis=1)) == [0, 1, 2]
    assert np.min(offsets, axis=1).max() < 0.1


def test_focusing_finds_what_the_papers_phase_differences_cannot():
    scene = replace(SMALL, mirrors=PAPER_MIRRORS[1:2])
    truth = mirrored(
        scene.pose.apply(antenna_rings(*scene.size, scene.spacing)[1]), scene.mirrors[0]
    )
    for snr_db, paper_works in ((10, False), (95, True)):
        capture, clock = replace(scene, aperture=Aperture(snr_db=snr_db)).record(
            np.random.default_rng(1)
        )
        ours, paper = by_focusing(capture, Search((3, 60), 1.3)), by_phase_difference(capture)
        assert np.abs(ours.pairs + capture.centre - truth).max() < 0.06
        assert abs(wrap(ours.clock - clock, capture.clock_period)) < 0.4
        assert (np.abs(paper.pairs + capture.centre - truth).max() < 0.5) == paper_works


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
    sighting = see(scene)
    assert (sighting.vehicle, len(sighting.points)) == (None, 0)
    assert reason in sighting.reason
    assert (
        hausdorff(
            sighting.images, np.vstack([mirrored(scene.antennas, mirror) for mirror in mirrors])
        )
        < 0.1
    )


def test_one_known_mirror_is_enough():
    scene = replace(SMALL, mirrors=SEGMENT[None])
    assert hausdorff(see(scene, known_mirrors=tuple(SEGMENT.ravel())).points, scene.antennas) < 0.05
    assert see(scene, known_mirrors=(-6, 3, -3, 4)).vehicle is None


def test_a_direct_path_is_not_taken_for_a_mirror():
    pose = Pose.planar(2, 6, 0.4)
    scene = replace(
        SMALL,
        pose=pose,
        mirrors=mirror_showing(pose.translation, np.array([-6, 8, 0]))[None],
        direct=True,
    )
    sighting = see(scene)
    assert hausdorff(sighting.points, scene.antennas) < 0.05
    assert (sighting.vehicle.hidden, len(sighting.mirrors)) == (False, 1)


def test_the_last_frames_mirrors_stand_in_only_while_two_agree():
    rng, imager = np.random.default_rng(2), MirrorImager()
    for stamp, mirrors, placed in (
        (0.0, PAPER_MIRRORS, True),
        (0.1, PAPER_MIRRORS[:2], True),
        (0.2, PAPER_MIRRORS[:2] + [[[0, 0]], [[0, 0.4]]], False),
    ):
        capture = replace(replace(SMALL, mirrors=mirrors).record(rng)[0], stamp=stamp)
        assert (hausdorff(imager.image(capture, Pose()).points, SMALL.antennas) < 0.1) == placed


def test_a_moving_vehicle_is_followed():
    assert tracked_trial(55, 3)[:, 0].max() < 0.1


@pytest.mark.parametrize(
    "aperture", [Aperture(snr_db=-22), Aperture(position_error=8e-4), Aperture(phase_noise=1.2)]
)
def test_where_the_method_breaks_it_says_so(aperture):
    sighting = see(replace(SMALL, aperture=aperture))
    assert sighting.vehicle is None
    assert sighting.reason


def test_a_sparse_even_grid_is_warned_of_and_gives_no_wrong_car(caplog):
    sighting = see(replace(SMALL, aperture=Aperture(jitter=False)))
    assert "may alias" in caplog.text
    assert sighting.vehicle is None or hausdorff(sighting.points, SMALL.antennas) < 0.15


def test_a_dense_even_grid_is_imaged_by_fft(caplog):
    mirror = np.array([[-3.0, 2.0], [3.0, 2.2]])
    scene = Scene(
        Pose.planar(0.5, 0.6, 0.5),
        (0.9, 0.6, 0.6),
        mirror[None],
        Aperture(side=48, size=0.24, jitter=False, tones=64),
        0.3,
    )
    capture, clock = scene.record(np.random.default_rng(3))
    images = mirrored(scene.antennas, mirror)
    gate = Gate.round(mirrored(scene.pose.apply(antenna_rings(*scene.size, 0.3)[1]), mirror))
    assert wavenumber.suits(capture, [gate])
    assert hausdorff(wavenumber.peaks(capture, gate, clock), images) < 0.15

    sighting = MirrorImager(Imaging(min_range=2, known_mirrors=tuple(mirror.ravel()))).image(
        capture
    )
    assert hausdorff(sighting.points, scene.antennas) < 0.03
    assert "alias" not in caplog.text


@pytest.fixture(scope="module")
def arrays():
    capture = SMALL.record(np.random.default_rng(4))[0]
    return {name: getattr(capture, name) for name in ARRAYS}


def test_the_command(tmp_path, nlos, arrays):
    np.savez(tmp_path / "capture.npz", **arrays)
    assert nlos("mirror", tmp_path / "capture.npz", "--csv", tmp_path / "car.csv")[0] == 0
    assert (tmp_path / "car.csv").read_text().startswith("x,y,z\n")
    assert (
        hausdorff(np.loadtxt(tmp_path / "car.csv", delimiter=",", skiprows=1), SMALL.antennas)
        < 0.08
    )

    replace(SMALL, mirrors=PAPER_MIRRORS[:1]).record(np.random.default_rng(4))[0].save(
        tmp_path / "one.npz"
    )
    _, output, errors = nlos("mirror", tmp_path / "one.npz")
    assert (output, "no position: too few mirrors" in errors) == ("x,y,z\n", True)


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
def test_a_bad_capture_is_one_line(tmp_path, nlos, arrays, change, cause):
    np.savez(tmp_path / "bad.npz", **arrays | change(arrays))
    status, _, errors = nlos("mirror", tmp_path / "bad.npz", "--csv", tmp_path / "car.csv")
    assert (status, errors.count("\n"), "bad.npz" in errors, cause in errors) == (2, 1, True, True)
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
    file, path = io.BytesIO(), tmp_path_factory.getbasetemp() / "mangled.npz"
    np.savez(
        file,
        **arrays
        | {"samples": arrays["samples"][:, :16], "frequencies": arrays["frequencies"][:16]},
    )
    data = bytearray(file.getvalue())
    for place, value in changes:
        data[place] = value
    path.write_bytes(data)
    try:
        assert load_capture(path).samples.shape == (256, 16)
    except InputError:
        return
