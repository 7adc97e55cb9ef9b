"""The one node class. It gives any stage a lifecycle, parameters, diagnostics and a worker."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from nlos_perception.core.errors import InputError, NlosError
from nlos_perception.nodes import parameters
from nlos_perception.nodes.live import LiveWorker
from nlos_perception.nodes.lockstep import LockstepFollower, LockstepLeader
from nlos_perception.nodes.monitor import Monitor, PeerWatchdog, source_diagnostics
from nlos_perception.nodes.ports import Ports
from nlos_perception.nodes.worker import Worker
from nlos_perception.runtime.node_settings import (
    ClockOwnerSettings,
    NodeSettings,
    node_settings_type,
)
from nlos_perception.runtime.stage import Stage, StageContext

log = logging.getLogger(__name__)

_DIAGNOSTIC_PERIOD = 0.5  # s
# A hidden topic on which the nodes of a namespace hear each other. On /diagnostics each would have
# to wake for every report of the whole vehicle.
_HEARTBEAT = "_nlos_heartbeat"


class StageNode(LifecycleNode):  # type: ignore[misc]  # rclpy is untyped.
    def __init__(self, stage_type: type[Stage[Any]]) -> None:
        super().__init__(stage_type.name)
        self._stage_type = stage_type
        self._groups = (node_settings_type(stage_type), stage_type.settings_type)
        self._ports: Ports | None = None
        self._worker: Worker | None = None
        self._active = False
        self._monitor = Monitor(self.get_logger())
        library = logging.getLogger("nlos_perception")
        library.addHandler(self._monitor)
        library.setLevel(logging.INFO)
        library.propagate = False

        for group in self._groups:
            parameters.declare(self, group)
        for given, meant in parameters.misspelt(self).items():
            log.warning(
                "the parameter '%s' is unknown and ignored; did you mean '%s'?", given, meant
            )
        self.add_on_set_parameters_callback(self._check_change)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._peers = PeerWatchdog(self.get_fully_qualified_name())
        self._heartbeat = self.create_publisher(DiagnosticArray, _HEARTBEAT, 1)
        self.create_subscription(DiagnosticArray, _HEARTBEAT, self._peers.hear, 50)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(self._change_state, service.callback)
        # On the steady clock, so that a stalled simulated clock is reported rather than obeyed.
        self.create_timer(
            _DIAGNOSTIC_PERIOD, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    @property
    def exit_status(self) -> int | None:
        return self._worker.exit_status if self._worker else None

    def autostart(self) -> bool:
        """Configure and activate, unless a lifecycle manager will. False if that fails."""
        if not self.get_parameter("autostart").value:
            return True
        success = TransitionCallbackReturn.SUCCESS
        return bool(self.trigger_configure() == success and self.trigger_activate() == success)

    def on_configure(self, state: Any) -> Any:
        try:
            running, settings = (parameters.read(self, group) for group in self._groups)
            stage = self._stage_type(settings, StageContext(self._now, self._has_subscribers))
            self._ports, self._worker = self._connect(stage, running)
        except Exception as error:  # rclpy would swallow it without a word.
            log.error("%s", error, exc_info=not isinstance(error, NlosError))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> Any:
        assert self._worker
        self._monitor.restart()
        try:
            self._worker.start()
        except NlosError as error:
            log.error("%s", error)
            return TransitionCallbackReturn.FAILURE
        self._active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        assert self._worker
        self._worker.stop()
        self._active = False
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        if self._worker:
            self._worker.close()
        self._ports, self._worker, self._active = None, None, False
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def _change_state(self, change: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
        """Refuse a transition that the present state lacks. rclpy would raise, and end the node."""
        try:
            return change(request, response)
        except RuntimeError:  # The base of rclpy's RCLError, which has no public name.
            _, state = self._state_machine.current_state
            log.warning(
                "lifecycle transition %d is refused: the node is %s", request.transition.id, state
            )
            response.success = False
            return response

    def _connect(
        self, stage: Stage[Any], running: NodeSettings | ClockOwnerSettings
    ) -> tuple[Ports, Worker]:
        if isinstance(running, ClockOwnerSettings):
            ports = Ports(self, stage, self._monitor, lockstep=True)
            return ports, LockstepLeader(ports, running.stages, running.rate, running.patience)
        ports = Ports(self, stage, self._monitor, lockstep=running.lockstep)
        return ports, LockstepFollower(ports) if running.lockstep else LiveWorker(ports)

    def _check_change(self, changed: list[Any]) -> Any:
        changes = {item.name: item.value for item in changed if item.name != "use_sim_time"}
        if changes and self._worker:
            reason = "parameters are read when configuring: deactivate and clean up the node first"
            return SetParametersResult(successful=False, reason=reason)
        try:
            for group in self._groups:
                group.check_values(changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _report(self) -> None:
        health = self._ports.stage.health if self._ports and self._active else None
        own = self._monitor.status(self.get_fully_qualified_name(), health)
        self._heartbeat.publish(DiagnosticArray(status=[own]))
        report = DiagnosticArray(
            status=[
                own,
                *(source_diagnostics(self.get_fully_qualified_name(), health) if health else ()),
                *self._peers.missing(),
            ]
        )
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def _has_subscribers(self) -> bool:
        return bool(self._ports and self._ports.has_subscribers())
