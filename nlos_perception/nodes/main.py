"""The entry point of every node: ``python -m nlos_perception.nodes.main NODE --ros-args ...``."""

import gc
import os
import signal
import sys
import threading

from nlos_perception.core.errors import NlosError
from nlos_perception.nodes.distribution import dds_profile


def main(name: str = "") -> int:
    """Run the named stage as a node. Without a name, the first word of the command line gives it."""
    name = name or next(iter(sys.argv[1:]), "")
    stop = threading.Event()
    # Taken before the slow imports, and from rclpy, so that the node can still stop its device.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    # The matrices are small and the nodes many: BLAS threads would only spin against each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.update(dds_profile())

    import rclpy
    from rclpy.exceptions import ParameterException
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from nlos_perception.nodes.node import StageNode
    from nlos_perception.runtime.registry import load_stage

    try:
        stage_type = load_stage(name)
    except NlosError as error:
        print(error, file=sys.stderr)
        return 2
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = StageNode(stage_type)
    except ParameterException as error:
        print(f"{name}: {error.args[0]}", file=sys.stderr)
        return 2
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        if not node.autostart():
            return 2
        gc.freeze()  # Otherwise each full collection walks every module, for longer than a frame.
        while not stop.is_set() and node.exit_status is None:
            executor.spin_once(timeout_sec=0.1)
        return node.exit_status or 0
    finally:  # Whatever has happened, the device is stopped and the map is saved.
        node.on_shutdown(None)
        node.destroy_node()
        rclpy.shutdown()


if __name__ == "__main__":
    sys.exit(main())
