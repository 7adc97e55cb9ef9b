"""Real sensors. As shipped it opens no device: name yours in a copy of config/vehicle.yaml."""

from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchDescription
from nlos_perception.nodes.launch_arguments import vehicle_arguments
from nlos_perception.nodes.launching import declare, recorder, rviz, stage_node, switch, text
from nlos_perception.stages.graph import topic_names
from nlos_perception.stages.parameter_files import read_mounts
from nlos_perception.stages.vehicle import TECHNIQUES, vehicle_roles


def start(context):
    parameters, namespace = text(context, "params"), text(context, "namespace")
    roles = vehicle_roles(parameters, [name for name in TECHNIQUES if switch(context, name)])
    simulated, own_tf = switch(context, "use_sim_time"), switch(context, "own_tf")
    place = {
        "namespace": namespace,
        "remappings": [("/tf", "tf"), ("/tf_static", "tf_static")] * own_tf,
    }
    shared = {"use_sim_time": simulated, "autostart": switch(context, "autostart")}
    actions = [
        stage_node(role.name, role.settings | shared, respawn=True, respawn_delay=1.0, **place)
        for role in roles
    ]
    for number, (frame, mount) in enumerate(read_mounts(parameters).items()):
        names = ("x", "y", "z", "roll", "pitch", "yaw", "frame-id", "child-frame-id")
        values = zip(names, (*mount.position, *mount.rotation, mount.parent, frame), strict=True)
        words = [word for name, value in values for word in (f"--{name}", str(value))]
        actions.append(
            Node(
                package="tf2_ros",
                executable="static_transform_publisher",
                name=f"mount_{number}",
                arguments=words,
                **place,
            )
        )
    if folder := text(context, "record"):
        actions.append(
            recorder(folder, topic_names(roles, namespace, own_tf=own_tf), simulated_time=simulated)
        )
    if switch(context, "rviz"):
        fixed = next(
            (role.settings["odom_frame"] for role in roles if "odom_frame" in role.settings), "odom"
        )
        actions.append(rviz("vehicle", fixed, simulated_time=simulated, **place))
    return actions


def generate_launch_description():
    return LaunchDescription([*declare(vehicle_arguments()), OpaqueFunction(function=start)])
