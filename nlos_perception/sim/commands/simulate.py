"""Write a scene's sensor data and truth to a bag."""

import argparse
import shutil
import sys
from pathlib import Path

from nlos_perception.cli.outputs import bag_files
from nlos_perception.io.bags import writing_bag
from nlos_perception.io.overwriting import reserve_outputs, resolved
from nlos_perception.runtime.parameter_files import BAG_PARAMETERS, write_parameters
from nlos_perception.sim.plan import scenario_settings
from nlos_perception.sim.stage import EPOCH, Simulator, SimulatorSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", help="The path of a scenario file, or the name of a shipped scenario."
    )
    parser.add_argument("--bag", required=True, metavar="OUT", help="The rosbag2 folder to write.")


def run(arguments: argparse.Namespace) -> None:
    simulator = Simulator(SimulatorSettings(scenario=arguments.scenario))
    originals = simulator.scenario.sites
    sites = [f"site_{number}.yaml" for number in range(len(originals))]
    reserve_outputs([*bag_files(arguments.bag), Path(arguments.bag, BAG_PARAMETERS)])
    for original, name in zip(originals, sites, strict=True):
        copy = Path(arguments.bag, name)
        if resolved(copy) != resolved(original):  # A site that replaces itself loses nothing.
            reserve_outputs([copy])
    count = 0
    with writing_bag(arguments.bag) as bag:
        for topic, record in simulator.start():
            bag.write(topic.name, topic.codec, EPOCH, record, latched=True)
        for time, outputs in simulator.steps():
            for topic, record in outputs:
                bag.write(topic.name, topic.codec, time, record)
            count += len(outputs)

        # The bag carries its sites and settings, so that it replays the same anywhere.
        for original, name in zip(originals, sites, strict=True):
            shutil.copyfile(original, Path(bag.folder, name))
        nodes = scenario_settings(simulator.scenario)
        for name, settings in nodes.items():
            if "sites" in settings:
                nodes[name] = settings | {"sites": sites}
        write_parameters(bag.folder / BAG_PARAMETERS, nodes)
    print(f"{count} messages over {simulator.scenario.duration:g} s", file=sys.stderr)
