"""Someone without Doppler, at the end of a row of parked cars."""

import numpy as np
import pytest

from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.surfaces import Surface, line_covariance
from nlos_perception.scene.ego_velocity import fit_ego_velocity, static_doppler
from nlos_perception.scene.planar_scan import AZIMUTH, MeasurementSettings, PlanarScan
from nlos_perception.surfaces.crossers import Crossers

SPEED = 5.0
START, END = 20 - 2j, 30 - 2j
ROW = np.linspace(START, END - 1.5, 12)


def reported(place, since, end_std):
    """What is reported after a second's drive, if something has echoed from a place since then."""
    covariance = line_covariance(START, END, 0.01 * np.eye(2), (end_std**2, end_std**2))
    crossers = Crossers(50)
    for time in np.arange(21) / 20:
        rays = np.append(ROW, [place] * int(time >= since)) - SPEED * time
        cloud = RadarCloud.of_positions(time, "radar", to_xyz(rays))
        scan = PlanarScan.of_cloud(cloud, Pose.planar(SPEED * time, 0, 0), MeasurementSettings())
        doppler = static_doppler(scan.directions, SPEED + 0j)
        fit = fit_ego_velocity(
            scan.directions, doppler, scan.errors[:, AZIMUTH:], SPEED + 0j, np.eye(2)
        )
        found = crossers.observe(scan, fit, [Surface(START, END, covariance)])
    return [complex(to_complex(each.position)) for each in found]


def test_someone_who_appears_where_a_surface_may_already_have_ended_is_reported():
    assert reported(END, since=0.9, end_std=0.4) == pytest.approx([END])


def test_what_has_always_been_there_is_part_of_the_surface():
    assert reported(END, since=0, end_std=0.4) == []


def test_a_new_echo_from_a_surveyed_wall_is_part_of_it():
    assert reported(END, since=0.9, end_std=0.01) == []
