"""The obstructed scenes and the real drive through the tracker. Shared by tests and benchmarks."""

from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.plane import polar_covariance, to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation, Observations, Truth
from nlos_perception.core.transforms import Transform
from nlos_perception.evaluation.track_log import TrackLog
from nlos_perception.metasurface.site import load_site
from nlos_perception.runtime.topics import OBSERVATIONS, TRACKS, WARNINGS
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.movers import Mover
from nlos_perception.sim.scenario_file import load_scenario
from nlos_perception.tracking.stage import TrackerSettings, TrackerStage
from trials.street import EPOCH, drive_through

SCENES = {"child": 5 / 3.6, "cyclist": 10 / 3.6, "car": None}  # m/s; the car's is drawn.
SPEEDS = (20, 30, 40, 50, 60)  # km/h
IMPACT = 4.5  # s
BRAKING = {"child": 1.75, "cyclist": 1.5, "car": 2.5}  # m/s^2, for a comfortable stop


def scene(name, seed, outcome="collision"):
    """The shipped scene at the seed's speeds. It ends in a collision, 'clear', 'stop' or 'late stop'."""
    rng, scenario = np.random.default_rng([seed, 1]), load_scenario(f"ncap_{name}")
    speed, pace = SPEEDS[seed % 5] / 3.6, SCENES[name] or rng.uniform(20, 60) / 3.6
    body, arrival, brake = BODIES[name], IMPACT, None
    lane = (0.9 + body.length / 2) / pace  # s from touching the ego's lane to being in its middle
    if outcome == "clear":  # Just ahead of the ego, or just behind it.
        gap = lane + rng.uniform(0.7, 1.2)
        arrival += -gap if rng.random() < 0.5 else gap + (4.5 + body.width) / speed
    elif outcome == "stop":  # Well short: at the kerb, or rolling up to the crossing.
        onset = rng.uniform(2.7, 3.5)
        room = pace * (onset - lane) - 1.5
        brake = (IMPACT - onset, min(pace / BRAKING[name], 2 * room / pace))
    elif outcome == "late stop":  # A metre from the ego's flank.
        duration = pace / (2 * BRAKING[name])
        brake = (IMPACT - lane - 1 / pace - duration / 2, duration)
    front = -3.7 - body.width / 2
    path = tuple((time, 0, pace * (time - arrival)) for time in (-1, 12))
    return replace(
        scenario,
        duration=IMPACT + (0.1 if outcome == "collision" else 0.6),
        ego=Mover(path=tuple((time, front + speed * (time - IMPACT), 0) for time in (-1, 12))),
        road_users=(replace(scenario.road_users[0], path=path, brake=brake),),
    )


def _drawn(place, level_covariance, rng, **measured):
    covariance = np.eye(3)
    covariance[:2, :2] = level_covariance
    return Observation(
        to_xyz(place + to_complex(rng.multivariate_normal([0, 0], level_covariance))),
        covariance,
        **measured,
    )


def _metasurface(scenario, site, moment, user, rng):
    """The moving-car figures: 86 % found, 0.63 m, 0.12 m/s; within the site's own regions."""
    to_site, panels = site.placement.pose.inverse(), site.placement.pose.translation
    places = to_complex(
        to_site.apply([scenario.sensor_pose("radar", moment).translation, user.position])
    )
    covered = all(
        region.ranges[0] < abs(place) < region.ranges[1]
        and region.angles[0] < np.angle(place) < region.angles[1]
        for region, place in zip((site.sensing_region, site.hidden_region), places, strict=True)
    )
    ray = to_complex(user.position - panels)
    doppler = (to_complex(user.velocity) * np.conj(ray)).real / abs(ray)
    lit = not scenario.blocked(panels, user.position[None], moment, user.name)[0]
    if not (covered and lit and abs(doppler) > 0.3 and rng.random() < 0.86):
        return ()
    # A car echoes from the end that faces the panels.
    place = to_complex(user.position) - ray / abs(ray) * user.length / 3 * (user.kind == "car")
    spread = polar_covariance(ray, 0.35, 0.65 / abs(ray))
    measured = {
        "leg": to_xyz(ray / abs(ray)),
        "doppler": rng.normal(doppler, 0.15),
        "doppler_variance": 0.15**2,
    }
    return (_drawn(place, spread, rng, hidden=True, confidence=0.9, **measured),)


def _whole(user, rng, error, turn, size, **more):
    measured = {
        "heading": rng.normal(user.heading, turn),
        "heading_variance": turn**2,
        "size_variance": size**2,
    }
    measured |= {"length": rng.normal(user.length, size), "width": rng.normal(user.width, size)}
    return _drawn(
        to_complex(user.position), error**2 * np.eye(2), rng, hidden=user.hidden, **measured, **more
    )


def _v2v(user, rng):
    """With its clock tracked: 95 % answered, 0.63 m out on average, and 1.7 % of them wrong."""
    if rng.random() > 0.95:
        return ()
    seen = _whole(user, rng, 0.5, np.radians(0.3), 0.3, identity=user.name, confidence=0.95)
    astray = rng.uniform(5, 15) * np.exp(2j * np.pi * rng.random()) * (rng.random() < 0.017)
    return (replace(seen, position=seen.position + to_xyz(astray)),)


def observe(scenario, seed):
    """(time of arrival, observations) from every technique.

    The street radar's come through the real surface estimator and relay, split into 'direct' and
    'wall_relay'. The rest are drawn from the errors and coverage in docs/benchmarks.md.
    """
    rng, site, frames, near = np.random.default_rng([seed, 2]), load_site(scenario.sites[0]), [], 0

    def deliver(moment, delay, source, items):
        frames.append((moment + delay, Observations(EPOCH + moment, "odom", source, tuple(items))))

    for step, (moment, _, found, _) in enumerate(drive_through(scenario, rng)):
        (user,) = scenario.road_users_at(moment)
        deliver(moment, 0, "direct", (item for item in found.items if not item.hidden))
        deliver(moment, 0, "wall_relay", (item for item in found.items if item.hidden))
        if step % 2 == 0:
            deliver(moment, 0.05, "metasurface", _metasurface(scenario, site, moment, user, rng))
        if user.kind == "car" and step % 2 == 0:
            deliver(moment, 0.1, "v2v", _v2v(user, rng))
        if user.kind == "car" and step % 8 == 0:  # Within 20 m; its first image takes 1.6 s.
            near += abs(to_complex(user.position - scenario.viewpoint(moment))) < 20
            seen = _whole(user, rng, 0.03, 0.01, 0.03, confidence=0.995, heading_period=np.pi)
            deliver(moment, 0.4, "mirror", [seen] * int(near >= 4))
    return sorted(frames, key=lambda frame: round(frame[0], 6))


def track(scenario, frames, sources=None):
    """The track_log of a tracker that hears only ``sources``. The rest still tell it the time."""
    stage = TrackerStage(TrackerSettings())
    track_log, waiting = TrackLog(stage.transforms, "base_link"), frames[::-1]
    stage.transforms.add(Transform(EPOCH - 1, "odom", "base_link", scenario.ego.state(-1)[0]))
    for moment in np.arange(0, scenario.duration, 0.05):
        ego = scenario.ego.state(moment)[0]
        stage.transforms.add(Transform(EPOCH + moment, "odom", "base_link", ego))
        track_log.add(Truth(EPOCH + moment, "odom", ego, scenario.road_users_at(moment)))
        due = []
        while waiting and waiting[-1][0] < moment + 1e-6:
            due.append(waiting.pop()[1])
        heard = [
            found for found in due if found.items and (sources is None or found.source in sources)
        ]
        for found in heard + [Observations(EPOCH + moment, "odom", "direct")] * all(
            each.stamp < EPOCH + moment - 1e-6 for each in heard
        ):
            outputs = dict(stage.receive(OBSERVATIONS, found))
        track_log.add(outputs[TRACKS])
        track_log.add(outputs[WARNINGS])
    return track_log


def warning_time(track_log):
    """Seconds before impact; 0 if there was no warning."""
    (fate,) = track_log.timelines().values()
    return np.nan_to_num(fate.impact - fate.warned).clip(0)


def warned(track_log):
    return any(page.warnings.items for page in track_log.pages)


@dataclass
class RealTracks:
    hidden: dict  # By id: the stamp, the track and the ego's pose when it was first hidden.
    warnings: dict  # By id: the stamp and the first warning.
    hidden_warnings: set
    count: int
    founded: int  # Tracks that at some time cover a labelled point.
    recall: float  # Of labelled points: those within a track's outline and 1.5 m.


def track_real(drive, observations):
    stage, result = TrackerStage(TrackerSettings()), RealTracks({}, {}, set(), 0, 0, 0)
    ids, founded, recalled = set(), set(), []
    for cloud, found in zip(drive.clouds, observations, strict=True):
        (place,), (yaw,) = drive.true_poses([cloud.stamp])
        ego = Pose.planar(place.real, place.imag, yaw)
        stage.transforms.add(Transform(cloud.stamp, "odom", "base_link", ego))
        outputs = dict(stage.receive(OBSERVATIONS, found))
        tracks = outputs[TRACKS].items
        ids |= {each.id for each in tracks}
        result.hidden = {
            each.id: (cloud.stamp, each, ego) for each in tracks if each.hidden
        } | result.hidden
        for warning in outputs[WARNINGS].items if WARNINGS in outputs else ():
            result.warnings.setdefault(warning.track, (cloud.stamp, warning))
            result.hidden_warnings |= {warning.track} if warning.hidden else set()
        points = to_complex(
            (ego @ drive.mounts[cloud.frame]).apply(
                cloud.positions[drive.labels[cloud.frame, cloud.stamp] != 11]
            )
        )
        gaps = [np.abs(points - to_complex(each.position)) - each.length / 2 for each in tracks]
        founded |= {each.id for each, gap in zip(tracks, gaps, strict=True) if (gap < 1.5).any()}
        recalled.extend(np.min([*gaps, np.full(len(points), np.inf)], axis=0) < 1.5)
    return replace(result, count=len(ids), founded=len(founded), recall=np.mean(recalled))


def crowd(count, seed, seconds=10.0, sources=(("fine", 0.25), ("coarse", 0.8))):
    """Road users who wander, seen in turn by two sources with misses and clutter: (observations, truth)."""
    rng, side = np.random.default_rng(seed), 25 * np.sqrt(count)
    places = to_complex(rng.uniform(0, side, (count, 2)))
    velocities = rng.uniform(1, 6, count) * np.exp(2j * np.pi * rng.random(count))
    accelerations = np.zeros(count, complex)
    for step in range(round(seconds / 0.05)):
        accelerations = 0.975 * accelerations + 0.15 * to_complex(rng.standard_normal((count, 2)))
        velocities = velocities + 0.05 * accelerations
        places = places + 0.05 * velocities
        source, error = sources[step % len(sources)]
        false = to_complex(rng.uniform(0, side, (rng.poisson(0.1 * count), 2)))
        items = [
            _drawn(place, error**2 * np.eye(2), rng, hidden=True, confidence=0.8)
            for place in np.r_[places[rng.random(count) < 0.9], false]
        ]
        yield Observations(EPOCH + 0.05 * step, "odom", source, tuple(items)), places
