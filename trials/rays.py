"""Small ray-traced scenes whose answers are known in closed form."""

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED
from nlos_perception.sim.rays.drive import Drive
from nlos_perception.sim.rays.legs import trace_legs
from nlos_perception.sim.rays.library import libraries
from nlos_perception.sim.rays.scenario import FREQUENCY, WAVELENGTH, TracedScenario
from nlos_perception.sim.rays.street import Motion

RADAR_HEIGHT = 0.5  # m
REFLECTOR_HEIGHT = 0.6  # m, of the body "reflector", whose cross-section is 1 m^2
SNR_AT_100_M = 10**3.0
ISOTROPIC = {
    "position": [0, 0, RADAR_HEIGHT],
    "beamwidth_deg": [1e4, 1e4],
    "snr_db": 30,
    "threshold_db": 15,
}


def scene(road_users, radar=None, **keys):
    """An ego that stands at the origin, with no clutter. Each road user is (kind, position, velocity)."""
    actors = [
        {"name": str(number), "kind": kind, "path": straight(position, velocity)}
        for number, (kind, position, velocity) in enumerate(road_users)
    ]
    defaults = {
        "duration": 0.01,
        "ego": {"path": [[0, 0, 0]]},
        "radars": [ISOTROPIC | (radar or {})],
        "clutter": {"facade_density": 0, "road_density": 0},
        "road_users": actors,
    }
    return TracedScenario.from_mapping(defaults | keys)


def straight(position, velocity):
    """The waypoints of a path that passes ``position`` at the time 0."""
    return [[time, *(np.add(position, time * np.array(velocity)))] for time in (-1, 100)]


def echoes_at(drive, time=0.0):
    scenario = drive.scenario
    return drive.echoes(scenario.radars[0], Motion.of(scenario.ego, time), drive.street.at(time))


def traced_snr(distances, road_roughness):
    """The mean SNR of a reflector at each distance: by the straight line alone, and by all paths."""
    receding = ("reflector", (0, 0), (1, 0))
    drive = Drive(scene([receding], materials={"road_roughness": road_roughness}))
    straight_line, all_paths = [], []
    for distance in distances:
        echoes = echoes_at(drive, distance)
        straight_line.append(abs(echoes.amplitudes[echoes.measures[:, 0].argmin()]) ** 2)
        all_paths.append(abs(echoes.amplitudes.sum()) ** 2)
    return np.array(straight_line), np.array(all_paths)


def radar_equation(distances):
    ranges = np.hypot(distances, REFLECTOR_HEIGHT - RADAR_HEIGHT)
    return SNR_AT_100_M * (100 / ranges) ** 4


def two_ray_model(distances, road_roughness):
    """The SNR over a flat concrete road, for vertical polarisation."""
    direct = np.hypot(distances, REFLECTOR_HEIGHT - RADAR_HEIGHT)
    reflected = np.hypot(distances, REFLECTOR_HEIGHT + RADAR_HEIGHT)
    sine = (REFLECTOR_HEIGHT + RADAR_HEIGHT) / reflected  # of the grazing angle
    root = np.sqrt(concrete() - 1 + sine**2)
    fresnel = (concrete() * sine - root) / (concrete() * sine + root)
    wavenumber = 2 * np.pi / WAVELENGTH
    rough = np.exp(-2 * (wavenumber * road_roughness * sine) ** 2)
    ratio = fresnel * rough * direct / reflected * np.exp(-1j * wavenumber * (reflected - direct))
    return radar_equation(distances) * abs(1 + ratio) ** 4


def concrete():
    """Its complex permittivity by ITU-R P.2040."""
    gigahertz = FREQUENCY / 1e9
    return 5.24 - 17.98j * 0.0462 * gigahertz**0.7822 / gigahertz


def paths_by_both_solvers(scenario, time, samples):
    """The lengths of the paths to each part of the first road user: ours, and by Sionna's own search."""
    rt = libraries().rt
    drive = Drive(scenario)
    moment = drive.street.at(time)
    radar = scenario.radars[0]
    pose = scenario.sensor_pose("radar_1", time)
    parts = np.flatnonzero(moment.scatterers.ids == 0)
    drive.solver.move_vehicles(moment.triangles)
    legs = trace_legs(drive.street, drive.solver, moment, radar, pose, np.zeros(3))
    ours = [np.sort(legs.lengths[legs.scatterers == part]) for part in parts]

    world = drive.solver.scene
    world.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    world.rx_array = world.tx_array
    world.add(rt.Transmitter("radar", pose.translation.tolist(), orientation=[pose.yaw, 0, 0]))
    for part in parts:
        world.add(rt.Receiver(f"part-{part}", moment.scatterers.positions[part].tolist()))
    paths = rt.PathSolver()(world, max_depth=3, samples_per_src=samples, refraction=False)
    lengths = np.array(paths.tau)[:, 0] * LIGHT_SPEED
    azimuths = np.angle(np.exp(1j * (np.array(paths.phi_t)[:, 0] - pose.yaw)))
    bounces = np.array(paths.interactions)[:, :, 0] != 0
    on_road = bounces & (np.abs(np.array(paths.vertices)[:, :, 0, :, 2]) < 1e-3)
    kept = np.array(paths.valid)[:, 0] & (np.abs(azimuths) < radar.max_azimuth)
    kept &= (lengths < radar.max_range) & ((bounces & ~on_road).sum(0) <= 2) & (on_road.sum(0) <= 1)
    return ours, [np.sort(row[wanted]) for row, wanted in zip(lengths, kept, strict=True)]
