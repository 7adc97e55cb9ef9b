"""The wall relay compares the speeds of a folding radar modulo its period."""

from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.api import Pose, RadarCloud, Transform
from nlos_perception.core.arrays import wrap
from nlos_perception.core.plane import to_xyz
from nlos_perception.surfaces.relay import Verdict
from trials.street import RelayChain

POSTS = 8 * np.exp(1j * np.linspace(-1.2, -0.6, 12))


def observed(points, doppler, period, **settings):
    """What a standing radar's relay makes of some points."""
    chain = RelayChain({"radar": Pose()}, **settings)
    chain.transforms.add(Transform(0, "map", "odom", Pose()), static=True)
    for stamp in (0.9, 1):
        chain.set_ego_pose(stamp, Pose())
    folded = wrap(np.r_[doppler, np.zeros(len(POSTS))], period)
    cloud = RadarCloud.of_positions(1, "radar", to_xyz(np.r_[points, POSTS]), folded)
    observations, relay_points = chain.process(replace(cloud, doppler_period=period))
    return observations.items, list(relay_points.labels["verdict"])


def test_a_car_whose_speed_straddles_the_fold_is_one_observation():
    (car,), _ = observed([20, 20.5, 21, 21.5], [4.7, 4.8, 5.0, 5.1], 9.8)
    assert abs(car.doppler) == pytest.approx(4.9)
    assert car.doppler_period == 9.8


def test_a_ghost_is_known_although_its_doppler_folds_and_its_source_does_not(tmp_path):
    walls = tmp_path / "walls.yaml"
    walls.write_text("error: 0.05\nwalls: [{start: [14, -6], end: [26, 6]}]")
    _, verdicts = observed([16 + 8j, 28 - 4j], [-9.5, -10.5], 20.0, wall_map=str(walls))
    assert verdicts == [Verdict.DIRECT, Verdict.GHOST]


def test_static_points_are_not_offered_as_road_users_at_the_speed_of_a_fold():
    chain, items = RelayChain({"radar": Pose()}), []
    for stamp in np.arange(1, 2, 0.1):
        chain.set_ego_pose(stamp - 0.05, Pose.planar(3 * (stamp - 0.05), 0, 0))
        chain.set_ego_pose(stamp, Pose.planar(3 * stamp, 0, 0))
        rays = np.r_[25, POSTS + 6] - 3 * stamp
        doppler = -3 * np.cos(np.angle(rays))
        cloud = RadarCloud.of_positions(stamp, "radar", to_xyz(rays), doppler)
        items += chain.process(replace(cloud, doppler_period=9.8))[0].items
    assert items
    assert {each.doppler_period for each in items} == {0}
