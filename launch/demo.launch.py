"""The demo's nodes, and RViz unless rviz:=false. Without RViz it ends when the scene does."""

from launch import LaunchDescription
from launch.actions import OpaqueFunction, Shutdown

from nlos_perception.nodes.launch_arguments import demo_arguments
from nlos_perception.nodes.launching import declare, recorder, rviz, stage_node, switch, text
from nlos_perception.runtime.graph import lockstep_parameters, topic_names
from nlos_perception.sim.plan import demo_nodes


def start(context):
    specs = demo_nodes(text(context, "scenario"), text(context, "out"))
    watched = switch(context, "rviz")
    actions = [
        stage_node(name, settings, on_exit=None if watched else Shutdown())
        for name, settings in lockstep_parameters(specs).items()
    ]
    if folder := text(context, "record"):
        actions.append(recorder(folder, topic_names(specs), simulated_time=True))
    if watched:
        actions.append(rviz("demo", "map", simulated_time=True, on_exit=Shutdown()))
    return actions


def generate_launch_description():
    return LaunchDescription([*declare(demo_arguments()), OpaqueFunction(function=start)])
