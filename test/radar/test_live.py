"""The driver's stage against a fake board on pseudo-terminals and a fake card on loopback."""

import socket
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.api import Pipeline
from nlos_perception.core.errors import InputError
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.simulator.fmcw import pack
from nlos_perception.radar.stage import DriverSettings, RadarDriver
from nlos_perception.radar.topics import RADAR_POINTS, RADAR_RAW
from nlos_perception.runtime.stage import StageContext
from nlos_perception.runtime.topics import TF_STATIC
from trials.fake_devices import (
    CONFIGURE,
    HOST_ADDRESS,
    PACKETS,
    PING,
    RESET,
    START,
    STOP,
    VERSION,
    FakeBoard,
    FakeCard,
    datagrams,
    serial_packet,
    wait_for,
)
from trials.radar import cfg, cube, place, radar_for

TARGET = place(4, 0.35, 0.15)
FRAME = pack(
    radar_for(), cube(radar_for(), TARGET, [1.5], 50, np.random.default_rng(0)), "two_lane"
)


@pytest.fixture
def driver(tmp_path):
    @contextmanager
    def start(settings, text=None, context=None):
        (tmp_path / "a.cfg").write_bytes((text or cfg()).encode())
        values = {
            "config": tmp_path / "a.cfg",
            "board": "awr1843boost",
            "publish_raw": True,
            **settings,
        }
        stage = RadarDriver(DriverSettings.from_mapping(values), context)
        stage.start()
        try:
            yield stage
        finally:
            stage.stop()

    return start


def serial(board):
    return {"source": "serial", "command_port": board.command_port, "data_port": board.data_port}


def take(stage, count, topic=RADAR_POINTS):
    """Wait for the next ``count`` records that the stage publishes on ``topic``."""
    return [dict(wait_for(stage.poll))[topic] for _ in range(count)]


@pytest.mark.parametrize(
    "quirk", [{}, {"junk": "\x01@x"}, {"fragments": True}, {"start_delay": 2.0}]
)
def test_the_board_gets_each_line_once_and_in_turn(tmp_path, driver, quirk):
    text = "% A comment\r\n" + cfg().replace("\n", "\r\n").replace("adcCfg ", "adcCfg\t")
    with FakeBoard(tmp_path, **quirk) as board:
        with driver(serial(board), text) as stage:
            clouds = take(stage, 3)
        wait_for(lambda: not board.started)
    assert board.accepted == [*cfg().splitlines(), "sensorStop"]
    assert not board.interrupted
    assert clouds[0].positions.tolist() == [[4, 1, 0.5]]
    assert clouds[0].doppler[0] == 1.5
    assert clouds[0].snr[0] == 21.5
    assert clouds[0].frame == "radar"
    assert clouds[0].stamp == pytest.approx(time.time(), abs=5)


def test_a_cfg_for_another_sdk_gives_the_line_and_the_reply(tmp_path, driver):
    with (
        FakeBoard(tmp_path, unknown=["calibData"]) as board,
        driver(serial(board), cfg(extra="calibData 0 0 0\n")) as stage,
    ):
        fault = wait_for(lambda: stage.health.fault)
    assert "line 12 ('calibData 0 0 0')" in fault
    assert "'calibData' is not recognized as a CLI command" in fault


@pytest.mark.parametrize("running", [False, True])
def test_swapped_ports_are_named(tmp_path, driver, running):
    with FakeBoard(tmp_path) as board:
        board.started = running
        with driver(
            {**serial(board), "command_port": board.data_port, "data_port": board.command_port}
        ) as stage:
            assert "swapped" in wait_for(lambda: stage.health.fault)


def test_silent_and_absent_ports_are_named(tmp_path, driver):
    with FakeBoard(tmp_path, mute=True) as board, driver(serial(board)) as stage:
        assert f"no prompt on {board.command_port}" in wait_for(lambda: stage.health.fault)
    with FakeBoard(tmp_path, lambda _: b"") as board, driver(serial(board)) as stage:
        assert f"nothing on {board.data_port}" in wait_for(lambda: stage.health.fault)
    with driver(serial(board)) as stage:
        assert "cannot open" in wait_for(lambda: stage.health.fault)


def test_damaged_packets_are_skipped_and_empty_frames_are_published(tmp_path, driver):
    def packet(number):
        points = [] if number == 3 else [(0, number, 0, 0)]
        whole = serial_packet(number, points)
        return whole[:50] + whole[53:] if number == 2 else whole

    with FakeBoard(tmp_path, packet) as board, driver(serial(board)) as stage:
        clouds = take(stage, 3)
    assert [list(cloud.positions[:, 0]) for cloud in clouds] == [[1], [], [4]]
    assert stage.health.counts["lost frames"] == 1


def test_stamps_rise_even_if_the_host_clock_runs_backwards(tmp_path, driver):
    backwards = StageContext(now=lambda: 4e9 - time.time())
    with FakeBoard(tmp_path) as board, driver(serial(board), context=backwards) as stage:
        stamps = [cloud.stamp for cloud in take(stage, 4)]
    assert np.diff(stamps).min() > 0


def test_raw_frames_with_bad_stamps():
    pipeline = Pipeline({"radar_driver": {}})
    frame = RawFrame(FRAME, "two_lane", config=cfg(), board="awr1843boost")

    def stamp_out(stamp):
        return pipeline.feed("radar/raw", replace(frame, stamp=stamp))["radar/points"][0].stamp

    arrival = stamp_out(0.0)
    assert arrival == pytest.approx(time.time(), abs=60)
    with pytest.raises(InputError, match="no newer"):
        stamp_out(arrival - 0.1)
    assert stamp_out(20.0) == 20.0  # A bag that loops.


def test_the_card_is_set_up_in_order_and_before_the_radar_starts(tmp_path, driver):
    with FakeBoard(tmp_path) as board, FakeCard(FRAME, running=lambda: board.started) as card:
        with driver(
            {"source": "dca1000", "command_port": board.command_port, **card.settings}
        ) as stage:
            clouds = take(stage, 3)
        assert not card.radar_ran_first
    commands = [(code, payload.hex()) for code, payload in card.requests if code != PING]
    assert commands == [
        (RESET, ""),
        (VERSION, ""),
        (CONFIGURE, "01020102031e"),
        (PACKETS, "be05350c0000"),
        (START, ""),
        (STOP, ""),
    ]
    for cloud in clouds:
        assert cloud.positions == pytest.approx(TARGET, abs=0.04)


def test_loss_repeats_and_disorder_on_the_wire(driver):
    def disturb(packets):
        packets = [packet for packet in packets if packet[:4] != (200).to_bytes(4, "little")]
        return packets[::-1] + packets[:3]

    with (
        FakeCard(FRAME, disturb=disturb) as card,
        driver({"source": "dca1000", **card.settings}) as stage,
    ):
        frames = take(stage, 4, RADAR_RAW)
    assert [frame.number for frame in frames] == [0, 1, 2, 3]
    assert [frame.missing_bytes for frame in frames] == [0, 1456, 0, 0]
    intact = [frame.number for frame in frames if frame.data == FRAME]
    assert intact == [0, 2, 3]


def test_data_from_another_address_is_ignored(driver):
    go = []
    with (
        FakeCard(FRAME, running=lambda: bool(go)) as card,
        driver({"source": "dca1000", **card.settings}) as stage,
    ):
        wait_for(lambda: (START, b"") in card.requests)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger:
            stranger.bind(("127.0.0.3", 0))
            for packet in datagrams(bytes(len(FRAME))):
                stranger.sendto(packet, (HOST_ADDRESS, card.data_port))
        go.append(True)
        (frame,) = take(stage, 1, RADAR_RAW)
    assert frame.number == 0
    assert frame.data == FRAME


def test_the_network_cable_pulled_and_put_back(tmp_path, driver):
    with FakeBoard(tmp_path) as board, FakeCard(FRAME, running=lambda: board.started) as card:
        with driver(
            {"source": "dca1000", "command_port": board.command_port, **card.settings}
        ) as stage:
            take(stage, 2)
            card.unplug()
            assert "is the cable in" in wait_for(lambda: stage.health.fault)
            while stage.poll():
                pass
            card.plug()
            assert dict(wait_for(stage.poll, timeout=3))[RADAR_RAW].data == FRAME
            assert not stage.health.fault


def test_no_device_is_contacted_unless_it_is_named():
    assert DriverSettings().source == "topic"
    with pytest.raises(InputError, match=r"dca1000\.address"):
        DriverSettings(source="dca1000")


def test_a_lost_packet_delays_no_frame_and_stamps_are_those_of_the_chirps(driver):
    sent = []

    def lose_one(packets):
        sent.append(time.time())
        return [packet for packet in packets if packet[:4] != (50).to_bytes(4, "little")]

    with FakeCard(FRAME[:49_152], period=0.3, disturb=lose_one) as card:
        with driver({"source": "dca1000", **card.settings}, cfg(loops=8, period=300)) as stage:
            frames = take(stage, 4, RADAR_RAW)
    assert [frame.number for frame in frames] == [0, 1, 2, 3]
    assert [frame.number for frame in frames if frame.whole] == [0, 2, 3]
    assert [frame.stamp for frame in frames] == pytest.approx(sent[:4], abs=0.14)


def test_a_radar_that_runs_on_through_a_lost_link_keeps_its_byte_count(driver):
    with FakeCard(FRAME) as card, driver({"source": "dca1000", **card.settings}) as stage:
        take(stage, 1)
        card.unplug()
        wait_for(lambda: stage.health.fault)
        card.requests.clear()
        card.plug()
        wait_for(lambda: card.requests)
        time.sleep(0.3)
        assert {code for code, _ in card.requests} == {PING}


def test_every_command_reaches_the_board_but_a_frame_count_is_refused(tmp_path, driver):
    with FakeBoard(tmp_path) as board:
        with driver(serial(board), cfg(extra="sensorPosition 0.5 0 0\n")) as stage:
            take(stage, 1)
        with (
            pytest.raises(InputError, match="stops after 3 frames"),
            driver(serial(board), cfg().replace("32 0 50", "32 3 50")),
        ):
            pass
    assert "sensorPosition 0.5 0 0" in board.accepted


def test_playback_keeps_the_recordings_spacing_at_any_rate(tmp_path, driver):
    (tmp_path / "a.bin").write_bytes(3 * FRAME)
    with driver({"recording": tmp_path / "a.bin", "rate": 10}) as stage:
        assert np.diff([cloud.stamp for cloud in take(stage, 3)]) == pytest.approx(0.05, abs=1e-5)


def test_a_raw_frame_in_an_unknown_frame_gets_the_mount():
    stage = RadarDriver(DriverSettings())
    stage.start()
    frame = RawFrame(
        FRAME, "two_lane", stamp=1.0, frame="front", config=cfg(), board="awr1843boost"
    )
    mounts = dict(stage.receive(RADAR_RAW, frame))[TF_STATIC]
    assert [mount.child for mount in mounts] == ["radar", "front"]
