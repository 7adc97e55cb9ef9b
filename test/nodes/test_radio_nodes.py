"""The V2V and mirror nodes as real processes, over DDS."""

from dataclasses import replace

import numpy as np
import pytest
from pointcloud2 import read_points

from nlos_perception.io.messages.road_users import OBSERVATIONS_CODEC
from nlos_perception.mirror.topics import MIRROR_CAPTURE, MIRROR_IMAGES, MIRROR_POINTS
from nlos_perception.runtime.topics import OBSERVATIONS
from nlos_perception.v2v.messages import BURST_CODEC
from nlos_perception.v2v.paths import PathSet
from nlos_perception.v2v.topics import V2V_MARKERS, V2V_PATHS, V2V_SAMPLES, V2V_VEHICLES
from trials.fake_devices import wait_for
from trials.mirror import PAPER_MIRRORS, Scene, hausdorff
from trials.v2v import burst, scene


def test_v2v_from_paths_and_from_samples(probe):
    rng = np.random.default_rng(0)
    probe.start("v2v_estimator")
    found, vehicles, markers = (
        probe.listen_to(topic) for topic in (OBSERVATIONS, V2V_VEHICLES, V2V_MARKERS)
    )
    publish_paths = probe.publisher(V2V_PATHS)
    publish_samples = probe.publisher(V2V_SAMPLES)

    good = scene(rng, 14, clusters=4).measure(rng)
    good = replace(good, aoa=np.where(np.arange(14) == 0, np.nan, good.aoa))
    publish_paths(PathSet(1.0, "v2v", (good, replace(good[np.arange(1, 4)], vehicle="faint"))))
    first, second = wait_for(lambda: vehicles)[0].vehicles
    assert first.status == "ok"
    assert second.vehicle == "faint"
    assert second.status == "undetermined"
    assert (np.abs(first.size - [6, 3]) < 3 * np.sqrt(first.size_variance)).all()
    assert max(first.size_variance) < 1
    assert "dropped 1 paths" in probe.log("v2v_estimator")
    (seen,) = OBSERVATIONS_CODEC.decode(wait_for(lambda: found)[0]).items
    assert seen.identity == "car"
    assert seen.hidden
    assert "paths" in [marker.ns for marker in wait_for(lambda: markers)[0].markers]

    _, heard = burst(rng)
    fields = BURST_CODEC.encode(heard)
    for count, bad in enumerate(
        [{}, {**fields, "clusters": 4}, {**fields, "samples": fields["samples"] * np.nan}], start=1
    ):
        publish_samples(bad)
        wait_for(lambda count=count: probe.status("v2v_estimator").get("rejected") == count)
    publish_samples(replace(heard, stamp=2.0))
    wait_for(lambda: len(vehicles) == 2)
    assert list(vehicles[1].vehicles[0].pose[:2]) == pytest.approx([50, 3.5], abs=1)
    assert "Traceback" not in probe.log("v2v_estimator")


def test_a_slow_image_builds_no_queue_and_a_failure_gives_its_reason(probe):
    rng, small = np.random.default_rng(0), Scene(spacing=0.4)
    probe.start("mirror_imager")
    found, clouds, images = (
        probe.listen_to(topic) for topic in (OBSERVATIONS, MIRROR_POINTS, MIRROR_IMAGES)
    )
    publish = probe.publisher(MIRROR_CAPTURE)

    capture = replace(small.record(rng)[0], frame="aperture")
    for number in range(1, 7):
        publish(replace(capture, stamp=10.0 * number))  # Too far apart to start from each other.
    wait_for(lambda: clouds and clouds[-1].header.stamp.sec == 60, timeout=60)
    wait_for(lambda: probe.status("mirror_imager").get("dropped") == 6 - len(clouds))
    assert len(clouds) <= 3
    points = read_points(clouds[-1])
    assert hausdorff(np.column_stack([points[axis] for axis in "xyz"]), small.antennas) < 0.1

    publish({})
    wait_for(lambda: probe.status("mirror_imager").get("rejected") == 1)
    publish(replace(replace(small, mirrors=PAPER_MIRRORS[:2]).record(rng)[0], stamp=70.0))
    wait_for(lambda: "too few mirrors" in probe.status("mirror_imager")["message"])
    wait_for(lambda: found[-1].header.stamp.sec == images[-1].header.stamp.sec == 70)
    assert len(found[-1].observations) == 0
    assert images[-1].width == 160
