"""A bag in simulated time. bag_player drops nothing; ros2 bag play keeps the pace of a vehicle."""

from launch import LaunchDescription
from launch.actions import ExecuteProcess, OpaqueFunction, Shutdown

from nlos_perception.core.errors import InputError
from nlos_perception.nodes.launch_arguments import replay_arguments
from nlos_perception.nodes.launching import declare, recorder, rviz, stage_node, switch, text
from nlos_perception.replay.plan import replay_nodes
from nlos_perception.replay.ros2_bag import playback_command
from nlos_perception.runtime.graph import lockstep_parameters, topic_names


def start(context):
    player = text(context, "player")
    rate = float(text(context, "rate"))
    watched = switch(context, "rviz")
    options = {
        "out": text(context, "out"),
        "csv": text(context, "csv"),
        "events": text(context, "events"),
        "loop": switch(context, "loop"),
    }
    specs = replay_nodes(text(context, "bag"), text(context, "params"), **options)
    ending = {} if watched else {"on_exit": Shutdown()}
    if player == "bag_player":
        nodes = lockstep_parameters(specs)
        nodes[player]["rate"] = rate
        actions = [stage_node(name, settings, **ending) for name, settings in nodes.items()]
    elif player == "ros2":
        actions = [
            stage_node(spec.name, spec.settings | {"use_sim_time": True}, **ending)
            for spec in specs[1:]
        ]
        actions.append(
            ExecuteProcess(cmd=playback_command(specs[0], rate), output="screen", **ending)
        )
    else:
        raise InputError(f"player is '{player}'; choose bag_player or ros2")
    if folder := text(context, "record"):
        actions.append(recorder(folder, topic_names(specs), simulated_time=True))
    if watched:
        actions.append(
            rviz(
                "replay", specs[-1].settings["odom_frame"], simulated_time=True, on_exit=Shutdown()
            )
        )
    return actions


def generate_launch_description():
    return LaunchDescription([*declare(replay_arguments()), OpaqueFunction(function=start)])
