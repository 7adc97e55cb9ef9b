"""The radar driver: TI frames from any source, to points and snapshots."""

import logging
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, TransformError
from nlos_perception.core.parameters import parameter
from nlos_perception.radar.devices.dca1000 import CardSettings, card_frames
from nlos_perception.radar.devices.serial_link import serial_frames
from nlos_perception.radar.dsp.images import range_azimuth_map, range_doppler_map
from nlos_perception.radar.formats.config import is_json
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.formats.samples import frame_bytes
from nlos_perception.radar.reader import RadarReader, RadarSettings
from nlos_perception.radar.sources import LiveDevice, Playback, open_recording
from nlos_perception.radar.topics import (
    RADAR_MARKERS,
    RADAR_POINTS,
    RADAR_RAW,
    RADAR_SCAN,
    RADAR_SNAPSHOTS,
    RANGE_AZIMUTH,
    RANGE_DOPPLER,
)
from nlos_perception.runtime.sensor_stage import SensorSettings, SensorStage
from nlos_perception.runtime.stage import Output, Settings, StageContext
from nlos_perception.runtime.topics import TF, TF_STATIC, Topic
from nlos_perception.view.shapes import VISIBLE_COLOUR, Drawing, Shape, sector_outline

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class DriverSettings(SensorSettings, RadarSettings):
    source: str = parameter(
        "",
        help="Where the frames come from. If empty, they come from the recording if one is named, "
        "and otherwise from the topic radar/raw.",
        choices=("", "recording", "serial", "dca1000", "topic"),
    )
    recording: str = parameter(
        "", is_path=True, help="The recording to play: any file or folder that `nlos points` reads."
    )
    rate: float = parameter(
        1.0, help="The speed of playback, where 1 is real time.", low=0.01, high=100
    )
    loop: bool = parameter(False, help="Start the recording again each time it ends.")
    command_port: str = parameter(
        "",
        help="The serial port on which the .cfg is sent to the radar. Leave it empty if something "
        "else starts the radar.",
    )
    data_port: str = parameter(
        "", help="The serial port on which the radar sends the points that it detects itself."
    )
    dca1000: CardSettings = parameter(
        CardSettings(), help="The network settings of the DCA1000 capture card."
    )
    frame_id: str = parameter(
        "radar",
        help="The radar's TF frame. A message on radar/raw that names its own frame overrides it.",
    )
    odom_frame: str = parameter(
        "odom",
        help="A TF frame that is fixed to the ground. If TF has it, the radar's velocity in it "
        "helps to unfold Doppler.",
    )
    publish_snapshots: bool = parameter(
        True, help="Publish radar/snapshots. This needs raw samples."
    )
    publish_raw: bool = parameter(
        False, help="Publish radar/raw, so that the raw frames can be recorded."
    )
    publish_scan: bool = parameter(
        False, help="Publish the points on radar/scan too, in polar coordinates."
    )
    publish_images: bool = parameter(
        False, help="Publish radar/range_doppler and radar/range_azimuth. This needs raw samples."
    )

    def check(self) -> None:
        if not self.source:
            object.__setattr__(self, "source", "recording" if self.recording else "topic")
        required = {
            "recording": ("recording", self.recording),
            "serial": ("data_port", self.data_port),
            "dca1000": ("dca1000.address", self.dca1000.address),
        }
        if self.source in required:
            name, value = required[self.source]
            if not value:
                raise InputError(f"the source '{self.source}' needs the parameter {name}")


class RadarDriver(SensorStage[DriverSettings]):
    name = "radar_driver"
    launch_switch = "radar"
    radar_points = RADAR_POINTS
    can_run_ahead = True
    settings_type = DriverSettings
    reads = (RADAR_RAW, TF, TF_STATIC)
    writes = (
        RADAR_POINTS,
        RADAR_SNAPSHOTS,
        RADAR_SCAN,
        RADAR_RAW,
        RANGE_DOPPLER,
        RANGE_AZIMUTH,
        RADAR_MARKERS,
        TF_STATIC,
    )

    def __init__(self, settings: DriverSettings, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        from_topic = settings.source == "topic"
        wanted = {
            RADAR_SNAPSHOTS: settings.publish_snapshots,
            RADAR_SCAN: settings.publish_scan,
            RADAR_RAW: settings.publish_raw and not from_topic,
            RANGE_DOPPLER: settings.publish_images,
            RANGE_AZIMUTH: settings.publish_images,
            TF_STATIC: settings.mount.publish,
        }
        self.outputs = tuple(topic for topic in self.writes if wanted.get(topic, True))
        self.inputs = self.reads if from_topic else (TF, TF_STATIC)
        self.has_own_source = not from_topic
        self._reader: RadarReader | None = None
        self._config_and_board = ("", "")  # Of the frames that the reader was made for.
        self._frame_id = ""
        self._has_streamed = False
        self._last_stamp = 0.0
        self._source = None if from_topic else self._open_source()
        if from_topic and settings.config:
            RadarReader(settings)  # So that a bad file is named at start-up.

    @classmethod
    def replay_settings(cls, settings: Settings) -> Settings:
        """The vehicle's own file may name a device, which a replay must not open."""
        return settings | {"source": "topic", "publish_scan": False}

    def start(self) -> list[Output]:
        if self._source:
            self._source.start()
        return super().start()

    def stop(self) -> None:
        if self._source:
            self._source.stop()
        self._has_streamed = False
        self._last_stamp = 0.0

    def reset(self) -> None:
        super().reset()
        self._last_stamp = 0.0
        if self._source:
            self._source.reset()

    def poll(self) -> list[Output]:
        frame = self._source.take() if self._source else None
        if frame is None or self._reader is None:
            return []
        frame = frame if frame.config else self._reader.label(frame)
        return self._publish(replace(frame, frame=self.settings.frame_id), self._reader)

    def process(self, topic: Topic, record: RawFrame) -> list[Output]:
        if self._reader is None or (record.config, record.board) != self._config_and_board:
            self._reader = RadarReader(self.settings, record)
            self._config_and_board = (record.config, record.board)
        if self._last_stamp and record.stamp <= self._last_stamp:
            raise InputError("a raw frame is no newer than the one before it")
        return self._publish(
            replace(record, frame=record.frame or self.settings.frame_id), self._reader
        )

    def _publish(self, frame: RawFrame, reader: RadarReader) -> list[Output]:
        self.health.counts["frames with holes"] += 0 if frame.whole else 1
        outputs: list[Output] = [(RADAR_RAW, frame)]
        try:
            reading = reader.read(frame, self._ego_velocity(frame))
        except InputError as error:
            if RADAR_RAW not in self.outputs:
                raise
            # The bytes are still worth recording.
            self.health.counts["rejected"] += 1
            log.warning("%s", error)
            return outputs
        self._last_stamp = frame.stamp
        self._has_streamed = True
        outputs += [(RADAR_POINTS, reading.cloud), (RADAR_SCAN, reading.cloud)]
        if measurement := reading.measurement:
            if self.settings.publish_snapshots and not reader.radar.chirp.uses_bpm:
                outputs.append((RADAR_SNAPSHOTS, reader.detector.snapshots(measurement)))
            if self.settings.publish_images:
                doppler_map = range_doppler_map(reader.detector, measurement)
                azimuth_map = range_azimuth_map(reader.detector, measurement)
                outputs.append((RANGE_DOPPLER, doppler_map.image(frame.stamp, frame.frame)))
                outputs.append((RANGE_AZIMUTH, azimuth_map.image(frame.stamp, frame.frame)))
        if frame.frame != self._frame_id:
            self._frame_id = frame.frame
            outputs += self.mount(frame.frame)
            outline = sector_outline((0.0, reader.radar.chirp.max_range), (-1.05, 1.05))
            view = Shape("field of view", "line", outline, VISIBLE_COLOUR, 0.02)
            outputs.append((RADAR_MARKERS, Drawing(0.0, frame.frame, (view,))))
        return [(topic, record) for topic, record in outputs if topic in self.outputs]

    def _ego_velocity(self, frame: RawFrame) -> Real | None:
        """The radar's velocity over ground on its own axes, or None if TF does not give it."""
        odom = self.settings.odom_frame
        with suppress(TransformError):
            # Odometry may lag a live frame. Velocity changes slowly, so a recent value will do.
            stamp = self.transforms.lately(odom, frame.frame, frame.stamp)
            pose = self.transforms.lookup(odom, frame.frame, stamp)
            return pose.inverse().rotate(self.transforms.velocity(odom, frame.frame, stamp))
        return None

    def _open_source(self) -> Playback | LiveDevice:
        return self._open_playback() if self.settings.source == "recording" else self._open_device()

    def _open_playback(self) -> Playback:
        settings = self.settings
        self._reader, _ = open_recording(settings.recording, settings)
        return Playback(
            open_frames=lambda: open_recording(settings.recording, settings)[1],
            period=self._reader.radar.chirp.frame_period,
            rate=settings.rate,
            loop=settings.loop,
            context=self.context,
            health=self.health,
        )

    def _open_device(self) -> LiveDevice:
        settings = self.settings
        self._reader = reader = RadarReader(settings)
        chirp = reader.radar.chirp
        if settings.command_port and is_json(reader.config):
            raise InputError("only a .cfg can be sent on command_port; leave it empty for Studio")
        if settings.command_port and chirp.frames:
            raise InputError(
                f"the .cfg stops after {chirp.frames} frames; set frameCfg's count to 0"
            )
        if settings.source == "dca1000":
            if reader.layout == "cascade":
                raise InputError(
                    "the cascade records to its own disk; live capture is not supported"
                )
            frame_bytes(chirp, reader.layout)  # Raises if the layout cannot carry these chirps.
        timeout = max(1.0, 3 * chirp.frame_period)

        def connect(cancel: threading.Event) -> Iterator[RawFrame]:
            if settings.source == "serial":
                return serial_frames(
                    settings.data_port, settings.command_port, reader.config, timeout, cancel
                )
            return card_frames(
                settings.dca1000,
                chirp,
                reader.layout,
                settings.command_port,
                reader.config,
                timeout,
                cancel,
                resume=self._has_streamed,
            )

        # A stamp is the middle of the chirps. Raw samples start to arrive with the first chirp,
        # but the chip's own points only after the last.
        half_frame = chirp.active_time / 2
        stamp_offset = -half_frame if settings.source == "serial" else half_frame
        return LiveDevice(connect, stamp_offset, self.context, self.health)
