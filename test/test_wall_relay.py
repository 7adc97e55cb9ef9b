from dataclasses import replace

import numpy as np
import pytest
from street_trials import EPOCH, Chain, corner_trial, drive_through

from nlos_perception.core.plane import level, lifted
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.transforms import Transform
from nlos_perception.sim.scenario import Wall, load_scenario
from nlos_perception.surfaces.relay import Verdict

# The radar is at the origin. A corner hides (16, 8), and a slanting wall shows it at (28, -4).
CORNER, SLANT = "{start: [2, 2], end: [12, 2]}", "{start: [14, -6], end: [26, 6]}"
POSTS = 8 * np.exp(1j * np.linspace(-1.2, -0.6, 12))


def judged(tmp_path, walls, points, doppler, error=0.05):
    (tmp_path / "walls.yaml").write_text(f"error: {error}\nwalls: [{walls}]")
    chain = Chain({"radar": Pose()}, wall_map=str(tmp_path / "walls.yaml"))
    chain.transforms.add(Transform(0, "map", "odom", Pose()), static=True)
    chain.move(0.9, Pose())
    chain.move(1, Pose())
    found, cloud = chain.see(
        RadarCloud.of_positions(
            1, "radar", lifted(np.r_[points, POSTS]), np.r_[doppler, 0 * POSTS.real]
        )
    )
    return found.items, list(cloud.labels["verdict"])


def test_a_hidden_road_user_is_unfolded_with_doppler_along_the_last_leg(tmp_path):
    (seen,), verdicts = judged(tmp_path, f"{CORNER}, {SLANT}", [28 - 4j], [-3])
    bounce = 17.5 - 2.5j
    assert (verdicts, seen.hidden, seen.doppler) == (
        [Verdict.HIDDEN],
        True,
        pytest.approx(-3, abs=0.01),
    )
    assert level(seen.position) == pytest.approx(16 + 8j)
    assert level(seen.leg) == pytest.approx((16 + 8j - bounce) / abs(16 + 8j - bounce))
    (looser,), _ = judged(tmp_path, f"{CORNER}, {SLANT}", [28 - 4j], [-3], error=0.3)
    assert np.trace(looser.covariance[:2, :2]) > np.trace(seen.covariance[:2, :2]) + 0.3


def test_the_ghost_of_one_in_view_is_labelled_and_dropped(tmp_path):
    (seen,), verdicts = judged(tmp_path, SLANT, [16 + 8j, 28 - 4j], [-1.4, -3])
    assert (verdicts, seen.hidden) == ([Verdict.DIRECT, Verdict.GHOST], False)
    assert level(seen.position) == pytest.approx(16 + 8j)


def test_what_is_beyond_a_low_barrier_stays_where_it_is(tmp_path):
    (seen,), verdicts = judged(tmp_path, f"{CORNER}, {SLANT[:-1]}, low: true}}", [28 - 4j], [-3])
    assert (verdicts, seen.hidden) == ([Verdict.BEYOND_BARRIER], False)
    assert level(seen.position) == pytest.approx(28 - 4j)


@pytest.mark.parametrize("seed", range(6))
def test_the_radar_tells_a_facade_from_a_rail_with_things_behind_it(seed):
    rng, scenario = np.random.default_rng(seed), load_scenario("corner_cyclist")
    walls = (Wall(start=(-40, 6), end=(20, 6)), Wall(start=(-40, -4), end=(20, -4), low=True))
    posts = tuple(map(tuple, rng.uniform([-25, -10], [20, -6], (40, 2))))
    scenario = replace(scenario, walls=walls, posts=posts, road_users=(), duration=2)
    chain = Chain({"street_1": scenario.street_radars[0].pose})
    assert len(list(drive_through(scenario, rng, chain))) == 40
    facade, rail = (
        max(
            (each for each in chain.surfaces if abs(each.start.imag - y) < 0.3),
            key=lambda each: abs(each.end - each.start),
        )
        for y in (6, -4)
    )
    assert (facade.opacity > 0.5, rail.opacity < 0.5) == (True, True)
    assert min(abs(each.end - each.start) for each in (facade, rail)) > 25


def test_the_hidden_cyclist_over_random_walls():
    """The benchmark's thirty: the share that any echo reaches varies widely from wall to wall."""
    seeds = range(100, 130)
    observed, tracked, echoed = np.concatenate([corner_trial(seed)[0] for seed in seeds]).T
    assert np.isfinite(observed[echoed > 0]).mean() >= 0.95
    assert np.isfinite(np.fmin(observed, tracked)).mean() >= 0.8
    assert np.nanmedian(observed) <= 0.5


def test_the_child_between_parked_cars_is_seen_in_the_facade():
    scenario, errors = load_scenario("parked_child"), []
    for moment, _, found, _ in drive_through(scenario, np.random.default_rng(0)):
        assert found.stamp == pytest.approx(EPOCH + moment)
        (child,) = scenario.road_users_at(moment)
        errors += [
            abs(level(item.position - child.position))
            for item in found.items
            if item.hidden and child.hidden
        ]
    assert (np.array(errors) < 0.5).sum() >= 5


def test_a_wall_is_fitted_before_its_own_ghost():
    """This seed's first fit is of a ghost line, a metre behind the wall and six degrees askew."""
    observed, _, echoed = corner_trial(27)[0].T
    assert np.isfinite(observed[echoed > 0]).mean() >= 0.9


def test_what_moves_behind_a_row_of_still_points_is_doubtful_before_any_wall_is_fitted(tmp_path):
    row, elsewhere = 15 + 1j * np.arange(-2, 2, 0.5), "{start: [-9, 9], end: [-5, 9]}"
    assert judged(tmp_path, elsewhere, [25], [-3])[1] == [Verdict.DIRECT]
    assert judged(tmp_path, elsewhere, np.r_[25, row], np.r_[-3, 0 * row.real])[1] == [
        Verdict.DOUBTFUL
    ]
