"""Every kind of prior at once, in a real surface_estimator process."""

import signal
import time
from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.core.surfaces import Surface, Surfaces
from nlos_perception.runtime.topics import ANY_CLOUD, CLOCK, SOURCE_STATUS, SURFACES, TF, TF_STATIC
from nlos_perception.surfaces.topics import ANY_LIDAR_CLOUD, ANY_LIDAR_SCAN, ANY_SURFACES
from nlos_perception.surfaces.wall_map import WallMap
from trials import lidar
from trials.fake_devices import wait_for
from trials.junction import BLOCKS, ORIGIN, mounts, radar_clouds, through
from trials.maps import write_xml


def test_a_live_node_uses_its_priors_and_saves_its_walls_when_it_is_stopped(probe, tmp_path):
    pytest.importorskip("osmium")
    pytest.importorskip("shapely")
    extract = write_xml(
        tmp_path / "town.osm", [(each, {"building": "yes"}) for each in BLOCKS], ORIGIN
    )
    settings = {
        "use_sim_time": True,
        "clouds": ["points"],
        "lidar_clouds": ["sweeps"],
        "lidar_scans": ["scan"],
        "other_surfaces": ["theirs"],
        "osm_map": extract,
        "map_origin_deg": list(ORIGIN),
        "save_walls": str(tmp_path / "walls.yaml"),
    }
    process = probe.start("surface_estimator", settings)
    surfaces, reports = probe.listen_to(SURFACES), probe.listen_to(SOURCE_STATUS)
    named = {
        "points": ANY_CLOUD,
        "sweeps": ANY_LIDAR_CLOUD,
        "scan": ANY_LIDAR_SCAN,
        "theirs": ANY_SURFACES,
    }
    topics = [CLOCK, TF, TF_STATIC, *(replace(kind, name=name) for name, kind in named.items())]
    wait_for(lambda: probe.status("surface_estimator"), timeout=60)
    publish = {topic.name: probe.publisher(topic) for topic in topics}
    publish["/tf_static"](mounts((1.5, -1, 0.01)))
    faces = lidar.faces_of([-5 - 5j, -5 + 5j], 4)  # It is behind the radar, and in no map.
    theirs = Surface(46 + 20j, 46 + 40j, 0.01 * np.eye(4), opacity=1.0)
    random = np.random.default_rng(0)

    def all_is_working():
        sources = reports[-1].sources if reports else []
        return len(sources) == 5 and not any(source.fault for source in sources)

    was_working = False
    for transform, cloud in radar_clouds(count=25):
        stamp, place = cloud.stamp, transform.pose.translation[0] + 0j
        publish["/clock"](stamp)
        time.sleep(0.02)
        publish["/tf"]((transform,))
        publish["sweeps"](lidar.cloud(stamp, faces, place, 0.0, random))
        publish["scan"](lidar.scan(stamp, faces, place, 0.0, random))
        publish["theirs"](Surfaces(stamp, "odom", (theirs,)))
        publish["points"](cloud)
        time.sleep(0.08)
        was_working |= all_is_working()
    wait_for(lambda: surfaces and SURFACES.codec.decode(surfaces[-1]).stamp > 102)
    last = SURFACES.codec.decode(surfaces[-1])
    assert was_working
    assert [len(through(last, point, 1j)) for point in (52 + 25j, -5, 46 + 30j)] == [1, 1, 1]
    process.send_signal(signal.SIGTERM)
    process.wait(30)
    assert WallMap.load(tmp_path / "walls.yaml").walls
