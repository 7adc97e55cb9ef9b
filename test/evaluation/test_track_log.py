from dataclasses import replace

from nlos_perception.core.transforms import TransformTree
from nlos_perception.evaluation.thinned import Thinned
from nlos_perception.evaluation.track_log import TrackLog
from nlos_perception.io.bags import Bag
from nlos_perception.runtime.topics import TRACKS, TRUTH, WARNINGS


def test_a_log_that_drops_its_steps_reports_the_same(nlos, corner_bag, tmp_path):
    nlos("replay", corner_bag, "--out", tmp_path)
    codecs = {f"/{topic.name}": topic.codec for topic in (TRACKS, WARNINGS, TRUTH)}
    records = [record for *_, record in Bag(tmp_path / "result").records(codecs)]
    whole = TrackLog(TransformTree(), "base_link")
    bounded = TrackLog(TransformTree(), "base_link", keep_steps=False)
    for lap in range(6):
        for record in records:
            whole.add(replace(record, stamp=record.stamp + 4 * lap))
            bounded.add(replace(record, stamp=record.stamp + 4 * lap))
    assert len(bounded.steps) < len(whole.steps) / 2
    assert "GOSPA" in whole.report()
    assert bounded.report() == whole.report()
    assert bounded.summary().track_points.items == whole.summary().track_points.items


def test_a_thinned_run_is_bounded_and_even():
    thinned = Thinned(1000)
    for number in range(100_000):
        thinned.add(number)
    items = thinned.items
    assert 400 < len(items) <= 1000
    assert items[0] == 0
    assert items == sorted(items)
    assert 0.4 < sum(number < 50_000 for number in items) / len(items) < 0.6
    assert 0.4 < sum(number % 2 for number in items) / len(items) < 0.6
