from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.core.errors import InputError
from nlos_perception.core.plane import reflect, to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.surfaces import Surface, Surfaces
from nlos_perception.core.transforms import Transform
from nlos_perception.runtime.topics import ANY_CLOUD, SURFACES
from nlos_perception.scene.planar_scan import MeasurementSettings, PlanarScan
from nlos_perception.sim.scenario import Wall
from nlos_perception.sim.scenario_file import load_scenario
from nlos_perception.surfaces.relay import Verdict
from nlos_perception.surfaces.street import WallFinder
from nlos_perception.surfaces.topics import RELAY_POINTS
from trials.street import EPOCH, Chain, corner_trial, drive_through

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
            1, "radar", to_xyz(np.r_[points, POSTS]), np.r_[doppler, 0 * POSTS.real]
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
    assert to_complex(seen.position) == pytest.approx(16 + 8j)
    assert to_complex(seen.leg) == pytest.approx((16 + 8j - bounce) / abs(16 + 8j - bounce))
    (looser,), _ = judged(tmp_path, f"{CORNER}, {SLANT}", [28 - 4j], [-3], error=0.3)
    assert np.trace(looser.covariance[:2, :2]) > np.trace(seen.covariance[:2, :2]) + 0.3


def test_the_ghost_of_one_in_view_is_labelled_and_dropped(tmp_path):
    (seen,), verdicts = judged(tmp_path, SLANT, [16 + 8j, 28 - 4j], [-1.4, -3])
    assert (verdicts, seen.hidden) == ([Verdict.DIRECT, Verdict.GHOST], False)
    assert to_complex(seen.position) == pytest.approx(16 + 8j)


def test_what_is_beyond_a_low_barrier_stays_where_it_is(tmp_path):
    (seen,), verdicts = judged(tmp_path, f"{CORNER}, {SLANT[:-1]}, low: true}}", [28 - 4j], [-3])
    assert (verdicts, seen.hidden) == ([Verdict.BEYOND_BARRIER], False)
    assert to_complex(seen.position) == pytest.approx(28 - 4j)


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
            abs(to_complex(item.position - child.position))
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


def driving_at(speed):
    chain = Chain({"radar": Pose()})
    for stamp in (0, 10):
        chain.move(stamp, Pose.planar(speed * stamp, 0, 0))
    return chain


def test_no_amount_of_traffic_overrules_the_odometry():
    cars = (np.arange(10, 90, 8)[:, None] + np.linspace(-1, 1, 9) * 1j).ravel()
    doppler = np.r_[0 * cars.real, -30 * np.cos(np.angle(POSTS))]
    _, judged = driving_at(30).see(
        RadarCloud.of_positions(1, "radar", to_xyz(np.r_[cars, POSTS]), doppler)
    )
    assert judged.doppler == pytest.approx(30 * np.cos(np.angle(cars)), abs=1)


def test_the_wrong_sign_of_doppler_is_named():
    posts = 20 * np.exp(1j * np.linspace(-1, 1, 80))
    cloud = RadarCloud.of_positions(1, "radar", to_xyz(posts), -10 * np.cos(np.angle(posts)))
    assert not len(driving_at(10).see(cloud)[1])
    with pytest.raises(InputError, match="check doppler_sign"):
        driving_at(10).see(replace(cloud, doppler=-cloud.doppler))


def verdicts_among(walls, points, doppler):
    """``walls`` are (start, end, opacity), as the surface estimator would report them."""
    relay, around = driving_at(0).relay, 5 * np.exp(1j * np.array([-1, -0.6, 0.6, 1]))
    found = tuple(
        Surface(start, end, 1e-4 * np.eye(4), opacity=opacity) for start, end, opacity in walls
    )
    relay.receive(SURFACES, Surfaces(1, "odom", found))
    cloud = RadarCloud.of_positions(
        1, "radar", to_xyz(np.r_[points, around]), np.r_[doppler, 0, 0, 0, 0]
    )
    return list(dict(relay.receive(ANY_CLOUD, cloud))[RELAY_POINTS].labels["verdict"])


@pytest.mark.parametrize(
    ("opacity", "verdict"), [(0.8, Verdict.BEYOND_BARRIER), (1, Verdict.DOUBTFUL)]
)
def test_a_wall_in_doubt_is_low_if_nothing_is_where_the_reflection_would_come_from(
    opacity, verdict
):
    assert verdicts_among([(40 + 3j, 3j, opacity)], [25 + 7j], [5]) == [verdict]


def test_a_wall_mirrors_between_the_pieces_that_were_found_of_it():
    pieces = [(10 + 3j, 3j, 1), (40 + 3j, 15 + 3j, 1)]
    assert verdicts_among(pieces, [25, 25 + 6j], [5, 4.9]) == [Verdict.DIRECT, Verdict.DOUBTFUL]


def test_a_standing_radar_does_not_take_the_image_of_a_side_street_for_things_beyond_a_rail():
    """The corner's wall leaves the field of view, so most of what hides the street is never found."""
    facade, corner = 10 + (1 - 1j) * np.arange(-6, 8, 0.3), np.arange(3, 6, 0.3) - 4j
    side_street, finder = 6 - 1j * np.arange(4, 35, 0.5), WallFinder()
    points = np.r_[facade, corner, reflect(side_street, facade[0], facade[-1])]
    for stamp in (1, 1.1, 1.3):
        cloud = RadarCloud.of_positions(stamp, "radar", to_xyz(points))
        finder.add(PlanarScan.of_cloud(cloud, Pose(), MeasurementSettings()))
    (found,) = (each for each in finder.surfaces if abs(each.start - each.end) > 15 > abs(each.end))
    assert found.opacity > 0.9


def test_a_row_of_posts_is_a_rail_and_the_car_that_it_mirrors_is_a_ghost():
    rng, chain = np.random.default_rng(0), driving_at(30)
    for stamp in np.arange(1, 2, 0.07):
        posts = np.arange(0, 200, 4) - 30 * stamp - 6j
        posts = posts[(posts.real > 4) & (posts.real < 70)]
        trees = np.array([75 + 9j, 83 + 14j, 96 + 8j, 101 + 17j, 104 + 11j]) - 30 * stamp
        still, car = np.r_[posts, trees], np.array([25, 25 - 12j])
        doppler = np.r_[0 * car.real, -30 * np.cos(np.angle(still))]
        seen = rng.normal(to_xyz(np.r_[car, still]), [0.1, 0.1, 0])
        _, judged = chain.see(RadarCloud.of_positions(stamp, "radar", seen, doppler))
    (rail,) = chain.surfaces
    assert (rail.opacity, rail.start.imag, rail.end.imag) == pytest.approx((0, -6, -6), abs=0.2)
    assert list(judged.labels["verdict"]) == [Verdict.DIRECT, Verdict.GHOST]
