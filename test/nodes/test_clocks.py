"""Wrong clocks and jumps of time, done to real node processes."""

import time

from nlos_perception.api import Observations, Pipeline
from nlos_perception.runtime.topics import CLOCK, OBSERVATIONS, TF, TRACKS, WARNINGS
from trials.clocks import FRAMES, PERIOD, WRONG_CLOCKS, camera, odometry, summary
from trials.fake_devices import wait_for


def expected(start):
    """What the tracker gives for the camera's frames when there is no other source."""
    pipeline, results = Pipeline({"tracker": {}}), []
    for frame in range(FRAMES):
        pipeline.feed("/tf", odometry(start, frame))
        published = pipeline.feed("observations", camera(start, frame))
        results.append(summary(published["tracks"][0], published["warnings"][0]))
    return results


class LiveTracker:
    def __init__(self, probe, settings=None):
        probe.start("tracker", settings)
        self.tracks, self.warnings = probe.listen_to(TRACKS), probe.listen_to(WARNINGS)
        self.observe, self.move = probe.publisher(OBSERVATIONS), probe.publisher(TF)
        wait_for(lambda: probe.status("tracker").get("message", "not active") != "not active")
        wait_for(lambda: probe.node.count_publishers("warnings"))

    def frame(self, start, frame):
        """Send one of the camera's frames, and return what the tracker makes of it."""
        seen = camera(start, frame)
        counts = len(self.tracks), len(self.warnings)
        self.move(odometry(start, frame))
        time.sleep(0.03)  # DDS keeps no order between topics.
        self.observe(seen)

        def answers(topic, messages, count):
            records = map(topic.codec.decode, messages[count:])
            return [record for record in records if abs(record.stamp - seen.stamp) < 1e-3]

        tracks = wait_for(lambda: answers(TRACKS, self.tracks, counts[0]))
        warnings = wait_for(lambda: answers(WARNINGS, self.warnings, counts[1]))
        return summary(tracks[0], warnings[0])


def test_sources_with_wrong_clocks_are_named_and_change_no_track_or_warning(probe):
    tracker = LiveTracker(probe)
    tracker.observe(Observations(time.time() + 37, "v2v", "37 s ahead"))  # It even comes first.
    wait_for(lambda: tracker.tracks)
    start, results = time.time(), []
    for frame in range(FRAMES):
        time.sleep(max(start + frame * PERIOD - time.time(), 0))
        results.append(tracker.frame(start, frame))
        for name, stamp in WRONG_CLOCKS.items():
            tracker.observe(Observations(stamp(start + frame * PERIOD, frame), "v2v", name))
    assert results == expected(start)
    assert results[-1][1]
    wait_for(lambda: probe.status("tracker")["rejected"] == 3 * FRAMES + 2)
    for name in WRONG_CLOCKS:
        assert f"'{name}' on observations is refused" in probe.log("tracker")
    assert "'camera' on observations is refused" not in probe.log("tracker")


def positions(results):
    return [[track[1:] for track in tracks] for tracks, _ in results]


def test_simulated_time_that_goes_back_starts_anew(probe):
    tracker = LiveTracker(probe, {"use_sim_time": True})
    tick, laps = probe.publisher(CLOCK), []
    for _ in range(2):
        laps.append([])
        for frame in range(FRAMES):
            tick(100 + frame * PERIOD)
            time.sleep(0.03 if frame else 0.5)
            laps[-1].append(tracker.frame(100, frame))
    assert laps[0] == expected(100)
    assert positions(laps[1]) == positions(laps[0])
    assert probe.log("tracker").count("the clock has jumped") == 1


def test_a_bag_that_loops_without_simulated_time_starts_anew_too(probe):
    tracker = LiveTracker(probe)
    laps = [[tracker.frame(100, frame) for frame in range(FRAMES)] for _ in range(2)]
    assert positions(laps[1]) == positions(laps[0]) == positions(expected(100))
    assert "set use_sim_time" in probe.log("tracker")
