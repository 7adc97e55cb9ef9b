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
from nlos_perception.scene.reflectors.model import ReflectorModel
from nlos_perception.sim.scenario import Wall
from nlos_perception.sim.scenario_file import load_scenario
from nlos_perception.surfaces.relay import Verdict
from nlos_perception.surfaces.topics import RELAY_POINTS
from trials.street import EPOCH, RelayChain, corner_trial, drive_through

# Walls as a wall map gives them. The radar is at the origin. CORNER hides the point (16, 8), and
# SLANT mirrors that point to (28, -4).
CORNER = "{start: [2, 2], end: [12, 2]}"
SLANT = "{start: [14, -6], end: [26, 6]}"
LOW_SLANT = "{start: [14, -6], end: [26, 6], low: true}"
POSTS = 8 * np.exp(1j * np.linspace(-1.2, -0.6, 12))


def radar_cloud(points, doppler=None, stamp=1):
    """A cloud of complex ``points`` in the frame "radar"."""
    return RadarCloud.of_positions(stamp, "radar", to_xyz(points), doppler)


def static_doppler(points, speed):
    """The Doppler of static points, for a radar that moves along x at ``speed``."""
    return -speed * np.cos(np.angle(points))


def surface_length(surface):
    return abs(surface.end - surface.start)


def relay_with_map(tmp_path, walls, points, doppler, error=0.05):
    """The observations and the verdicts of a standing radar that has a map of ``walls``."""
    wall_map = tmp_path / "walls.yaml"
    wall_map.write_text(f"error: {error}\nwalls: [{', '.join(walls)}]")
    chain = RelayChain({"radar": Pose()}, wall_map=str(wall_map))
    chain.transforms.add(Transform(0, "map", "odom", Pose()), static=True)
    chain.set_ego_pose(0.9, Pose())
    chain.set_ego_pose(1, Pose())
    cloud = radar_cloud(np.r_[points, POSTS], np.r_[doppler, np.zeros(len(POSTS))])
    observations, relay_points = chain.process(cloud)
    return observations.items, list(relay_points.labels["verdict"])


def driving_at(speed):
    """A chain whose radar moves along x from the origin."""
    chain = RelayChain({"radar": Pose()})
    for stamp in (0, 10):
        chain.set_ego_pose(stamp, Pose.planar(speed * stamp, 0, 0))
    return chain


def verdicts_among(walls, points, doppler):
    """``walls`` are (start, end, opacity), as the surface estimator would report them."""
    relay = driving_at(0).relay_stage
    surfaces = tuple(
        Surface(start, end, 1e-4 * np.eye(4), opacity=opacity) for start, end, opacity in walls
    )
    relay.receive(SURFACES, Surfaces(1, "odom", surfaces))
    static = 5 * np.exp(1j * np.array([-1, -0.6, 0.6, 1]))
    cloud = radar_cloud(np.r_[points, static], np.r_[doppler, np.zeros(len(static))])
    outputs = dict(relay.receive(ANY_CLOUD, cloud))
    return list(outputs[RELAY_POINTS].labels["verdict"])


def test_a_hidden_road_user_is_unfolded_with_doppler_along_the_last_leg(tmp_path):
    (observation,), verdicts = relay_with_map(tmp_path, [CORNER, SLANT], [28 - 4j], [-3])
    position = 16 + 8j
    bounce_point = 17.5 - 2.5j
    last_leg = position - bounce_point
    assert verdicts == [Verdict.HIDDEN]
    assert observation.hidden
    assert observation.doppler == pytest.approx(-3, abs=0.01)
    assert to_complex(observation.position) == pytest.approx(position)
    assert to_complex(observation.leg) == pytest.approx(last_leg / abs(last_leg))

    (with_poor_map,), _ = relay_with_map(tmp_path, [CORNER, SLANT], [28 - 4j], [-3], error=0.3)
    variance = np.trace(observation.covariance[:2, :2])
    assert np.trace(with_poor_map.covariance[:2, :2]) > variance + 0.3


def test_the_ghost_of_a_road_user_in_view_is_labelled_and_dropped(tmp_path):
    (observation,), verdicts = relay_with_map(tmp_path, [SLANT], [16 + 8j, 28 - 4j], [-1.4, -3])
    assert verdicts == [Verdict.DIRECT, Verdict.GHOST]
    assert not observation.hidden
    assert to_complex(observation.position) == pytest.approx(16 + 8j)


def test_what_is_beyond_a_low_barrier_stays_where_it_is(tmp_path):
    (observation,), verdicts = relay_with_map(tmp_path, [CORNER, LOW_SLANT], [28 - 4j], [-3])
    assert verdicts == [Verdict.BEYOND_BARRIER]
    assert not observation.hidden
    assert to_complex(observation.position) == pytest.approx(28 - 4j)


@pytest.mark.parametrize("seed", range(6))
def test_the_radar_tells_a_facade_from_a_rail_with_things_behind_it(seed):
    rng = np.random.default_rng(seed)
    walls = (Wall(start=(-40, 6), end=(20, 6)), Wall(start=(-40, -4), end=(20, -4), low=True))
    posts = tuple(map(tuple, rng.uniform([-25, -10], [20, -6], (40, 2))))
    scenario = load_scenario("corner_cyclist")
    scenario = replace(scenario, walls=walls, posts=posts, road_users=(), duration=2)
    chain = RelayChain({"street_1": scenario.street_radars[0].pose})
    assert len(list(drive_through(scenario, rng, chain))) == 40

    def longest_surface_at(y):
        near = [surface for surface in chain.surfaces if abs(surface.start.imag - y) < 0.3]
        return max(near, key=surface_length)

    facade = longest_surface_at(6)
    rail = longest_surface_at(-4)
    assert facade.opacity > 0.5
    assert rail.opacity < 0.5
    assert surface_length(facade) > 25
    assert surface_length(rail) > 25


def test_the_hidden_cyclist_over_random_walls():
    """It takes all 30 of the benchmark's seeds, since the detection rate varies widely between walls."""
    tables = [table for table, _ in map(corner_trial, range(100, 130))]
    observation_errors, track_errors, detected = np.concatenate(tables).T
    assert np.isfinite(observation_errors[detected > 0]).mean() >= 0.95
    assert np.isfinite(np.fmin(observation_errors, track_errors)).mean() >= 0.8
    assert np.nanmedian(observation_errors) <= 0.5


def test_the_child_between_parked_cars_is_seen_in_the_facade():
    scenario = load_scenario("parked_child")
    errors = []
    for time, _, observations, _ in drive_through(scenario, np.random.default_rng(0)):
        assert observations.stamp == pytest.approx(EPOCH + time)
        (child,) = scenario.road_users_at(time)
        errors += [
            abs(to_complex(item.position - child.position))
            for item in observations.items
            if item.hidden and child.hidden
        ]
    assert (np.array(errors) < 0.5).sum() >= 5


def test_a_wall_is_fitted_before_its_own_ghost():
    """This seed's first fit is of a ghost line, a metre behind the wall and six degrees askew."""
    table, _ = corner_trial(27)
    observation_errors, _, detected = table.T
    assert np.isfinite(observation_errors[detected > 0]).mean() >= 0.9


def test_what_moves_behind_a_row_of_static_points_is_doubtful_before_any_wall_is_fitted(tmp_path):
    unrelated_wall = "{start: [-9, 9], end: [-5, 9]}"
    _, verdicts = relay_with_map(tmp_path, [unrelated_wall], [25], [-3])
    assert verdicts == [Verdict.DIRECT]

    row = 15 + 1j * np.arange(-2, 2, 0.5)
    doppler = np.r_[-3, np.zeros(len(row))]
    _, verdicts = relay_with_map(tmp_path, [unrelated_wall], np.r_[25, row], doppler)
    assert verdicts == [Verdict.DOUBTFUL]


def test_no_amount_of_traffic_overrules_the_odometry():
    cars = (np.arange(10, 90, 8)[:, None] + np.linspace(-1, 1, 9) * 1j).ravel()
    doppler = np.r_[np.zeros(len(cars)), static_doppler(POSTS, speed=30)]
    _, relay_points = driving_at(30).process(radar_cloud(np.r_[cars, POSTS], doppler))
    assert relay_points.doppler == pytest.approx(30 * np.cos(np.angle(cars)), abs=1)


def test_the_wrong_sign_of_doppler_is_reported():
    posts = 20 * np.exp(1j * np.linspace(-1, 1, 80))
    cloud = radar_cloud(posts, static_doppler(posts, speed=10))
    _, relay_points = driving_at(10).process(cloud)
    assert len(relay_points) == 0

    chain = driving_at(10)
    first, second, third = (
        replace(radar_cloud(posts - step, -static_doppler(posts - step, 10)), stamp=1 + step / 10)
        for step in range(3)
    )
    for suspect in (first, second):
        observations, relay_points = chain.process(suspect)
        assert (len(observations.items), len(relay_points)) == (0, 0)
    with pytest.raises(InputError, match="doppler_sign"):
        chain.process(third)


@pytest.mark.parametrize(
    ("opacity", "verdict"), [(0.8, Verdict.BEYOND_BARRIER), (1, Verdict.DOUBTFUL)]
)
def test_a_wall_of_uncertain_opacity_is_low_if_nothing_is_where_a_reflection_would_come_from(
    opacity, verdict
):
    assert verdicts_among([(40 + 3j, 3j, opacity)], [25 + 7j], [5]) == [verdict]


def test_a_wall_also_reflects_in_the_gap_between_its_fitted_pieces():
    pieces = [(10 + 3j, 3j, 1), (40 + 3j, 15 + 3j, 1)]
    assert verdicts_among(pieces, [25, 25 + 6j], [5, 4.9]) == [Verdict.DIRECT, Verdict.DOUBTFUL]


def test_a_standing_radar_does_not_take_the_image_of_a_side_street_for_things_beyond_a_rail():
    """The corner's wall leaves the field of view, so most of what hides the street is never found."""
    facade = 10 + (1 - 1j) * np.arange(-6, 8, 0.3)
    corner = np.arange(3, 6, 0.3) - 4j
    side_street = 6 - 1j * np.arange(4, 35, 0.5)
    points = np.r_[facade, corner, reflect(side_street, facade[0], facade[-1])]
    finder = ReflectorModel()
    for stamp in (1, 1.1, 1.3):
        cloud = radar_cloud(points, stamp=stamp)
        finder.add(PlanarScan.of_cloud(cloud, Pose(), MeasurementSettings()))
    (fitted_facade,) = (
        surface
        for surface in finder.surfaces
        if surface_length(surface) > 15 and abs(surface.end) < 15
    )
    assert fitted_facade.opacity > 0.9


def test_a_row_of_posts_is_a_rail_and_the_car_that_it_mirrors_is_a_ghost():
    rng = np.random.default_rng(0)
    chain = driving_at(30)
    car_and_ghost = np.array([25, 25 - 12j])
    for stamp in np.arange(1, 2, 0.07):
        posts = np.arange(0, 200, 4) - 30 * stamp - 6j
        posts = posts[(posts.real > 4) & (posts.real < 70)]
        trees = np.array([75 + 9j, 83 + 14j, 96 + 8j, 101 + 17j, 104 + 11j]) - 30 * stamp
        static = np.r_[posts, trees]
        doppler = np.r_[0, 0, static_doppler(static, speed=30)]
        positions = rng.normal(to_xyz(np.r_[car_and_ghost, static]), [0.1, 0.1, 0])
        _, relay_points = chain.process(RadarCloud.of_positions(stamp, "radar", positions, doppler))
    (rail,) = chain.surfaces
    assert rail.opacity == pytest.approx(0, abs=0.2)
    assert rail.start.imag == pytest.approx(-6, abs=0.2)
    assert rail.end.imag == pytest.approx(-6, abs=0.2)
    assert list(relay_points.labels["verdict"]) == [Verdict.DIRECT, Verdict.GHOST]
