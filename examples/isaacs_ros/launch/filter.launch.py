"""ros2 launch isaacs_ros filter.launch.py bundle:=rover params:=my_robot.yaml"""

from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

ARGUMENTS = {
    "bundle": ("rover", "a shipped bundle's name, or a bundle's file"),
    "params": ("", "parameter files, or the names of ready ones, with commas between"),
    "scene": ("", "a map's YAML, a centreline or a list of shapes"),
    "namespace": ("", "of the node and its topics"),
    "use_sim_time": ("false", "follow /clock"),
}


def filter_node(context: Any) -> list[Node]:
    given = context.launch_configurations
    arguments = ["ros", given["bundle"]]
    for name in filter(None, given["params"].split(",")):
        arguments += ["--params", name]
    if given["scene"]:
        arguments += ["--scene", given["scene"]]
    node = Node(
        executable="isaacs",  # found on the PATH
        arguments=arguments,
        namespace=given["namespace"] or None,
        parameters=[{"use_sim_time": given["use_sim_time"].lower() == "true"}],
        output="screen",
    )
    return [node]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=filter_node)])
