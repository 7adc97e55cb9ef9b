"""The demo's nodes, and RViz unless rviz:=false. Without RViz it ends when the scene does."""

from launch.actions import OpaqueFunction, Shutdown

from launch import LaunchDescription
from nlos_perception.nodes.launching import declare, recorder, rviz, stage_node, switch, text
from nlos_perception.sim.scenario import DEFAULT_SCENARIO
from nlos_perception.stages.graph import demo_roles, lockstep_parameters, topic_names


def start(context):
    roles = demo_roles(text(context, "scenario"), text(context, "out"))
    watched = switch(context, "rviz")
    actions = [
        stage_node(name, settings, on_exit=None if watched else Shutdown())
        for name, settings in lockstep_parameters(roles).items()
    ]
    if folder := text(context, "record"):
        actions.append(recorder(folder, topic_names(roles), simulated_time=True))
    if watched:
        actions.append(rviz("demo", "map", simulated_time=True, on_exit=Shutdown()))
    return actions


def generate_launch_description():
    arguments = declare(
        scenario=(DEFAULT_SCENARIO, "A scenario file, or a shipped one's name"),
        out=("out", "Folder for scene.png"),
        record=("", "Folder for a bag of every topic"),
        rviz=("true", "Start RViz"),
    )
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])
