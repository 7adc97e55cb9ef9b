"""Which nodes a scenario needs, and their settings."""

from pathlib import Path

from nlos_perception.runtime.graph import NodeSpec, in_flow_order, with_inherited_settings
from nlos_perception.runtime.stage import SettingsByNode
from nlos_perception.sim.scenario_file import EquippedScenario, load_scenario, scenario_path


def demo_nodes(
    scenario_name: str | Path, out: str | Path = "", *, animate: bool = False
) -> list[NodeSpec]:
    """The simulator and every node that the scenario needs, in the order in which data flows."""
    path = scenario_path(scenario_name)
    simulator = {"simulator": {"scenario": str(path), "out": str(out), "animate": animate}}
    return in_flow_order(simulator | scenario_settings(load_scenario(path)))


def scenario_settings(scenario: EquippedScenario) -> SettingsByNode:
    """Each node's settings, as the owner of the ego vehicle would give them."""
    nodes: SettingsByNode = {"tracker": {}}
    for simulator in scenario.simulators:
        nodes |= simulator.node_settings(scenario)
    clouds = [each.radar_points.name for each in scenario.simulators if each.radar_points]
    if clouds:  # Only the first kind of radar is used for walls, since it gives the most points.
        nodes["surface_estimator"] = {"clouds": clouds[:1]}
        nodes["wall_relay"] = {"clouds": clouds[:1]}
    if not scenario.odometry:
        start, _ = scenario.ego.state(0)
        initial_pose = [*start.translation[:2].tolist(), start.yaw]
        nodes["slam"] = {"clouds": clouds, "initial_pose": initial_pose}
    return with_inherited_settings(nodes)
