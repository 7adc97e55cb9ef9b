"""An rclpy node of the test's own, to talk to real node processes."""

import itertools
import subprocess
import tempfile
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import rclpy
from rclpy.executors import SingleThreadedExecutor

from nlos_perception.nodes.conversion import build_message, message_class
from nlos_perception.nodes.demo import running
from nlos_perception.nodes.ports import qos_profile
from trials.fake_devices import wait_for

_numbers = itertools.count()


class Probe:
    """Everything that it starts lives in a namespace of its own, TF included."""

    def __init__(self, node, stack):
        self.node, self._stack, self._logs = node, stack, {}
        self._diagnostics = self.listen("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")

    def start(self, name, settings=None):
        namespace = self.node.get_namespace()
        log = self._logs[name] = self._stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
        remaps = [f"__ns:={namespace}", "/tf:=tf", "/tf_static:=tf_static", "/clock:=clock"]
        words = [word for remap in remaps for word in ("-r", remap)]
        return self._stack.enter_context(
            running(name, settings or {}, *words, stdout=log, stderr=subprocess.STDOUT)
        )

    def log(self, name):
        return Path(self._logs[name].name).read_text()

    def listen(self, topic, type_name, latched=False):
        messages = []
        self.node.create_subscription(
            message_class(type_name), topic, messages.append, qos_profile(200, latched=latched)
        )
        return messages

    def listen_to(self, topic, latched=False):
        return self.listen(topic.name.lstrip("/"), topic.codec.type_name, latched)

    def publisher(self, topic):
        """A function that publishes records, or fields, once somebody listens."""
        type_name = topic.codec.type_name
        publisher = self.node.create_publisher(
            message_class(type_name),
            topic.name.lstrip("/"),
            qos_profile(200, latched=topic.latched),
        )
        wait_for(publisher.get_subscription_count)

        def publish(item):
            publisher.publish(
                build_message(
                    type_name, item if isinstance(item, dict) else topic.codec.encode(item)
                )
            )

        return publish

    def status(self, name):
        """The node's latest diagnostics, with its level as a number; empty before the first."""
        for report in reversed(self._diagnostics):
            for status in report.status:
                if status.name == f"{self.node.get_namespace()}/{name}":
                    values = {pair.key: float(pair.value) for pair in status.values}
                    return {"level": ord(status.level), "message": status.message, **values}
        return {}

    def call(self, service, kind, **request):
        client = self.node.create_client(kind, service)
        assert client.wait_for_service(20)
        future = client.call_async(kind.Request(**request))
        wait_for(future.done)
        return future.result()


@contextmanager
def probing():
    context = rclpy.Context()
    context.init()
    node = rclpy.create_node("probe", namespace=f"/test_{next(_numbers)}", context=context)
    executor, done = SingleThreadedExecutor(context=context), threading.Event()
    executor.add_node(node)

    def spin():
        while not done.is_set():
            executor.spin_once(0.02)

    thread = threading.Thread(target=spin)
    thread.start()
    try:
        with ExitStack() as stack:
            yield Probe(node, stack)
    finally:
        done.set()
        thread.join()
        node.destroy_node()
        context.shutdown()
