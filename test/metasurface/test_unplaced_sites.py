"""A site whose frame TF lacks costs only itself."""

from dataclasses import replace

import numpy as np

from nlos_perception.api import Pipeline
from nlos_perception.core.pose import Pose
from nlos_perception.core.transforms import Transform
from nlos_perception.io.files import shipped
from trials.metasurface import AT_DESIGN, REFERENCE, Bench, TrialSettings, target

SITE = shipped("config") / "reference_site.yaml"
RADAR = Transform(0, "odom", "radar", REFERENCE.placement.pose @ AT_DESIGN)


def decode(sites, transforms):
    bench = Bench(TrialSettings(gated=False), np.random.default_rng(1))
    snapshots = replace(bench.snapshots([target(0.3, 6, bench.rng)]), stamp=5.0)
    pipeline = Pipeline({"metasurface_decoder": {"sites": list(map(str, sites))}})
    pipeline.feed("/tf_static", transforms)
    return pipeline.feed("radar/snapshots", snapshots)


def test_without_a_map_the_decoder_says_so_and_does_not_say_that_nobody_is_there(caplog):
    assert decode([SITE], (RADAR,)) == {}
    assert "no transform connects 'map' and 'odom'" in caplog.text


def test_another_site_is_still_decoded(tmp_path, caplog):
    elsewhere = tmp_path / "elsewhere.yaml"
    elsewhere.write_text(SITE.read_text().replace("frame: map", "frame: depot"))
    published = decode([elsewhere, SITE], (RADAR, Transform(0, "map", "odom", Pose())))
    assert len(published["observations"][0].items) == 1
    assert "elsewhere.yaml is not decoded" in caplog.text
