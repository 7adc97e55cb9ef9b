import csv
import io
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlos_perception.core.errors import InputError
from nlos_perception.radar.devices.dca1000 import parse_reply
from nlos_perception.radar.formats.assembler import FrameAssembler, Packet
from nlos_perception.radar.formats.cascade_files import CHIPS, read_index
from nlos_perception.radar.formats.config import load_chirp, parse_chirp
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.formats.pcap import read_datagrams
from nlos_perception.radar.formats.recordings import Recording
from nlos_perception.radar.formats.samples import decode_samples, frame_bytes
from nlos_perception.radar.formats.serial_packets import PacketSplitter, decode_points
from nlos_perception.radar.simulator.fmcw import pack
from trials.fake_devices import datagrams, pcap, serial_packet, with_file_headers, write_cascade
from trials.radar import CASCADE_MASKS, cfg, cube, place, radar_for

TARGET = place(4, 0.35, 0.15)[0]  # To the left and above.
SPEED = 1.5  # m/s, receding
CHIRP = parse_chirp(cfg())


def table(text):
    rows = list(csv.DictReader(io.StringIO(text)))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


def has_point(points, distance, speed, tolerance=0.05):
    ranges = np.sqrt(points["x"] ** 2 + points["y"] ** 2 + points["z"] ** 2)
    at_range = np.abs(ranges - distance) < tolerance
    at_speed = np.abs(points["doppler"] - speed) < 0.05
    return (at_range & at_speed).any()


def frames_of(radar, layout, count=3, q_first=False):
    rng = np.random.default_rng(0)
    return [
        pack(radar, cube(radar, TARGET[None], [SPEED], 50, rng), layout, q_first=q_first)
        for _ in range(count)
    ]


@pytest.fixture
def points(tmp_path, nlos):
    def run(recording, text=None, board="awr1843boost", *options):
        (tmp_path / "a.cfg").write_text(text or cfg())
        if isinstance(recording, bytes):
            (tmp_path / "a.bin").write_bytes(recording)
            recording = tmp_path / "a.bin"
        return nlos("points", recording, "--config", tmp_path / "a.cfg", "--board", board, *options)

    return run


def assert_target_in_every_frame(result, frames=3):
    status, output, errors = result
    found = table(output)
    assert status == 0
    assert list(found["frame"]) == list(range(frames))
    assert "warning" not in errors
    positions = np.column_stack([found[axis] for axis in "xyz"])
    assert positions == pytest.approx(np.tile(TARGET, (frames, 1)), abs=0.04)
    assert found["doppler"] == pytest.approx(SPEED, abs=0.02)


@pytest.mark.parametrize(
    ("layout", "q_first", "words"),
    [
        (
            "two_lane",
            False,
            lambda rx, n: (16 * rx + 4 * (n // 2) + n % 2, 16 * rx + 4 * (n // 2) + n % 2 + 2),
        ),
        (
            "two_lane",
            True,
            lambda rx, n: (16 * rx + 4 * (n // 2) + n % 2 + 2, 16 * rx + 4 * (n // 2) + n % 2),
        ),
        ("four_lane", False, lambda rx, n: (8 * n + rx, 8 * n + rx + 4)),
        ("pairs", True, lambda rx, n: (16 * rx + 2 * n + 1, 16 * rx + 2 * n)),
        ("cascade", False, lambda rx, n: (8 * n + 2 * rx, 8 * n + 2 * rx + 1)),
    ],
)
def test_each_layout_takes_i_and_q_from_the_words_that_ti_documents(layout, q_first, words):
    chirp = parse_chirp(cfg((1,), loops=1, samples=8))
    decoded = decode_samples(
        RawFrame(np.arange(64, dtype="<i2").tobytes(), layout, q_first=q_first), chirp
    )
    real, imaginary = words(*np.indices((4, 8)))
    assert (decoded[0, 0] == real + 1j * imaginary).all()


def test_twelve_bit_samples_are_sign_extended():
    chirp = parse_chirp(cfg((1,), loops=1, samples=8).replace("adcCfg 2", "adcCfg 0"))
    assert (decode_samples(RawFrame(b"\xff\x0f" * 64, "two_lane"), chirp) == -1 - 1j).all()


@pytest.mark.parametrize("board", ["awr1843boost", "awr1443boost"])
@pytest.mark.parametrize("settings", [{}, {"swap": 1}, {"sampling": 0}, {"sampling": 2}])
def test_one_target_agrees_through_every_sample_format(points, board, settings):
    radar = radar_for(board, **settings)
    stream = b"".join(frames_of(radar, radar.board.layout, q_first=radar.chirp.q_first))
    assert_target_in_every_frame(points(stream, cfg(**settings), board))


@pytest.mark.parametrize("wrap", [with_file_headers, pcap, lambda packets: pcap(packets, True)])
def test_one_target_agrees_through_shuffled_and_repeated_packets(points, wrap):
    packets = list(datagrams(b"".join(frames_of(radar_for(), "two_lane"))))
    order = np.argsort(
        np.arange(len(packets)) + np.random.default_rng(1).uniform(0, 30, len(packets))
    )
    assert_target_in_every_frame(points(wrap([packets[i] for i in order] + packets[-5:])))


def test_one_target_agrees_through_a_cascade_folder(points, tmp_path):
    folder = write_cascade(
        tmp_path / "capture", frames_of(radar_for("mmwcas", loops=16), "cascade")
    )
    assert_target_in_every_frame(points(folder, cfg(CASCADE_MASKS, loops=16, swap=1), "mmwcas"))
    assert "do not fit" in points(folder, cfg(CASCADE_MASKS), "mmwcas")[2]
    (folder / "slave2_0000_idx.bin").unlink()
    _, _, errors = points(folder, cfg(CASCADE_MASKS, loops=16), "mmwcas")
    assert "slave2_0000_idx.bin: cannot be read" in errors


@pytest.mark.parametrize(("variant", "doppler"), [("sdk3", SPEED), ("sdk2", 3), ("xwr14xx", 3)])
def test_one_target_agrees_through_serial_bytes_named_bin(points, variant, doppler):
    point = (-TARGET[1], TARGET[0], TARGET[2], doppler)
    stream = b"".join(
        serial_packet(i, [point], variant, extra=[(6, bytes(24)), (77, b"new")]) for i in range(3)
    )
    assert_target_in_every_frame(points(stream))


def test_frames_straddle_files_which_join_in_numeric_order(points, tmp_path):
    stream = b"".join(frames_of(radar_for(), "two_lane"))
    for number, start in enumerate(range(0, len(stream), 50_001)):
        (tmp_path / f"x_Raw_{number}.bin").write_bytes(stream[start : start + 50_001])
    assert number > 10
    assert_target_in_every_frame(points(tmp_path / "x_Raw_0.bin"))
    (tmp_path / "x_Raw_3.bin").unlink()
    assert "x_Raw_3.bin is missing" in points(tmp_path / "x_Raw_0.bin")[2]


def test_a_part_frame_is_left_with_a_warning(points):
    stream = b"".join(frames_of(radar_for(), "two_lane"))
    status, output, errors = points(stream[: len(stream) * 5 // 6])
    assert status == 0
    assert list(table(output)["frame"]) == [0, 1]
    assert "2.50 frames" in errors


def test_a_lost_packet_marks_its_frame_and_shifts_no_other(points):
    packets = list(datagrams(b"".join(frames_of(radar_for(), "two_lane"))))
    _, output, errors = points(pcap(packets[:140] + packets[141:]))
    found = table(output)
    assert dict(zip(found["frame"], found["whole"], strict=True)) == {0: 1, 1: 0, 2: 1}
    assert found["x"][found["snr"] > 40] == pytest.approx([TARGET[0]] * 3, abs=0.04)
    assert "1 frames lost packets" in errors


@pytest.mark.parametrize(
    ("recording", "text", "cause"),
    [
        (bytes(1000), None, "do not fit"),
        (b"", None, "empty"),
        (cfg().encode(), None, "this is text"),
        (bytes(1 << 20), cfg(rx=7), "two lanes cannot carry 3 RX"),
        (bytes(1 << 20), cfg(extra="lvdsStreamCfg -1 1 1 0\n"), "HSI header"),
        (pcap([]), None, "no DCA1000 data"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_bad_input_is_one_line_and_leaves_the_earlier_output(
    points, tmp_path, recording, text, cause
):
    (tmp_path / "out.csv").write_text("earlier")
    status, _, errors = points(recording, text, "awr1843boost", "--csv", tmp_path / "out.csv")
    assert status == 2
    assert errors.count("\n") == 1
    assert "a.bin" in errors
    assert cause in errors
    assert (tmp_path / "out.csv").read_text() == "earlier"


def test_a_long_recording_is_streamed(tmp_path):
    with (tmp_path / "long.bin").open("wb") as file:
        file.truncate(1000 * frame_bytes(CHIRP, "two_lane"))
    tracemalloc.start()
    count = sum(1 for _ in Recording(tmp_path / "long.bin").frames(CHIRP, "two_lane"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 1000
    assert peak < 2e6


def test_real_two_movers(data, nlos, tmp_path):
    folder = data / "adc/openradar"
    words = (
        "points",
        folder / "two_movers.bin",
        "--config",
        folder / "two_movers.cfg",
        "--board",
        "awr1843boost",
    )
    _, output, errors = nlos(*words, "--png", tmp_path / "maps.png")
    for distance, speed in [(2.93, 0.58), (2.98, -0.49), (2.93, -0.82), (5.22, 0), (0.05, 0)]:
        assert has_point(table(output), distance, speed)
    assert np.abs(table(output)["doppler"]).max() < 3
    assert "warning" not in errors
    assert (tmp_path / "maps.png").read_bytes().startswith(b"\x89PNG")
    assert "--iq-order iq" in nlos(*words, "--iq-order", "qi")[2]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("128 2500", "96 2500"),
        ("128 2500", "256 5000"),
        ("frameCfg 0 1", "chirpCfg 2 2 0 0 0 0 0 1\nframeCfg 0 2"),
    ],
)
def test_a_cfg_that_does_not_fit_real_samples_is_noticed(data, points, old, new):
    folder = data / "adc/openradar"
    text = (
        (folder / "two_movers.cfg").read_text().replace(old, new).replace("128 0 100", "64 0 100")
    )
    assert "does not seem to fit" in points(folder / "two_movers.bin", text)[2]


def test_real_studio_recording(data, nlos):
    folder = data / "adc/epfl-com304"
    words = ("points", folder / "1_Raw_0.bin", "--config", folder / "chirp1.mmwave.json")
    _, output, errors = nlos(*words)
    found = table(output)
    assert set(found["frame"]) == set(range(20))
    assert has_point(found, 0.17, 0, 0.03)
    assert has_point(found, 0.50, 0, 0.03)
    assert "iq-order" not in errors
    assert "--iq-order iq" in nlos(*words, "--iq-order", "qi")[2]


def test_real_pcap(data):
    folder = data / "adc/mmwave-capture-std"
    chirp = parse_chirp(cfg((1,), loops=4, samples=256))
    (frame,) = Recording(folder / "test_one_frame.pcap").frames(chirp, "two_lane")
    samples = decode_samples(RawFrame(frame.data, "two_lane", q_first=True), chirp)
    assert frame.whole
    assert samples.size == 4096
    assert list(samples.ravel()[[4065, 3293]]) == [223 + 120j, -90 - 615j]
    assert np.abs(np.fft.fft(samples)).sum(axis=(0, 1, 2)).argmax() == 59
    with (folder / "test_cmd.pcap").open("rb") as file:
        replies = [parse_reply(datagram.payload) for datagram in read_datagrams(file)]
    assert replies[:6] == [(code, 0) for code in (0x01, 0x02, 0x05, 0x06, 0x0B, 0x03)]


def test_real_cascade_index(data):
    folder = data / "adc/mmwcas-svenningsson"
    share = frame_bytes(load_chirp(folder / "config.json"), "cascade") // 4
    for chip in CHIPS:
        index = read_index(folder / f"{chip}_0000_idx.bin")
        assert list(index.sizes) == [share] * 8
        # So they are microseconds.
        assert np.median(np.diff(index.times)) == pytest.approx(100_000, rel=0.01)


@pytest.mark.parametrize(
    ("name", "config", "frames", "count", "skipped"),
    [
        ("iwr1443-sdk2/scatterplot_only.dat", "1443config.cfg", 70, 769, ""),
        (
            "iwr1443-sdk2/raw_data_sample.dat",
            "1443config.cfg",
            44,
            508,
            "280 stray bytes and 0 cut",
        ),
        ("awr1843-sdk3/dynmer1.dat", "dynmer1.cfg", 199, 27_981, "1992 stray bytes and 1 cut"),
    ],
)
def test_real_serial_dumps(data, nlos, name, config, frames, count, skipped):
    path = data / "uart" / name
    _, output, errors = nlos("points", path, "--config", path.parent / config)
    assert f"{frames} frames, {count} points" in errors
    assert skipped in errors
    assert table(output)["x"].min() >= 0


PACKETS = [serial_packet(number, [(number, 2, 0, 0.5)] * (number % 3)) for number in range(8)]


def split(chunks):
    splitter = PacketSplitter()
    return [frame for chunk in chunks for frame in splitter.feed(chunk)] + list(splitter.flush())


def in_chunks(stream, size):
    return [stream[start : start + size] for start in range(0, len(stream), size)]


@given(st.integers(1, 200), st.binary(max_size=40))
def test_serial_packets_cut_anywhere_come_out_whole(step, junk):
    stream = junk + b"".join(PACKETS)
    frames = split(in_chunks(stream, step))
    assert [frame.data for frame in frames] == PACKETS


@given(st.integers(0, 95), st.integers(1, 60), st.integers(1, 200))
def test_lost_serial_bytes_cost_one_packet_and_invent_nothing(start, lost, step):
    damaged = PACKETS[2][:start] + PACKETS[2][start + lost :]
    stream = b"".join([*PACKETS[:2], damaged, *PACKETS[3:]])
    frames = split(in_chunks(stream, step))
    assert [frame.data for frame in frames] == PACKETS[:2] + PACKETS[3:]


def test_a_tlv_longer_than_its_packet_is_refused_and_no_points_is_an_empty_cloud():
    packet = bytearray(PACKETS[1])
    struct.pack_into("<I", packet, 44, 5000)
    with pytest.raises(InputError, match="beyond its packet"):
        decode_points(RawFrame(packet, "serial"), CHIRP)
    empty = decode_points(RawFrame(PACKETS[0], "serial", stamp=7.0, frame="radar"), CHIRP)
    assert len(empty) == 0
    assert empty.stamp == 7.0
    assert empty.frame == "radar"


@given(
    st.sampled_from(["sdk3", "sdk2", "xwr14xx"]),
    st.lists(st.tuples(st.integers(0, 95), st.integers(0, 255)), max_size=5),
)
def test_a_mangled_serial_packet_gives_finite_points_or_a_refusal(variant, changes):
    packet = bytearray(serial_packet(1, [(1, 2, 0, 1)] * 3, variant))
    for index, value in changes:
        packet[index] = value
    for frame in split([bytes(packet)]):
        try:
            assert np.isfinite(decode_points(frame, CHIRP).positions).all()
        except InputError:
            continue


@given(
    st.booleans(),
    st.lists(st.tuples(st.integers(4, 250), st.integers(0, 255)), max_size=5),
    st.integers(4, 400),
)
def test_a_mangled_pcap_is_read_or_refused(next_generation, changes, size):
    capture = bytearray(pcap([bytes(60)] * 3, next_generation))
    for index, value in changes:
        capture[index] = value
    try:
        assert len(list(read_datagrams(io.BytesIO(capture[:size])))) <= 3
    except InputError:
        return


@given(st.randoms(use_true_random=False), st.integers(1000, 9000))
def test_frames_are_placed_by_byte_count_under_loss_repeats_and_disorder(random, size):
    stream = np.random.default_rng(size).integers(1, 256, 6 * size, np.uint8).tobytes()
    sent = [
        packet for packet in datagrams(stream) for _ in range(random.choice([0, 1, 1, 1, 1, 2]))
    ]
    random.shuffle(sent)
    expected = bytearray(len(stream))
    assembler = FrameAssembler(size, "two_lane")
    frames = []
    for packet in map(Packet.from_datagram, sent):
        expected[packet.offset : packet.offset + len(packet.payload)] = packet.payload
        frames += assembler.add(packet)
    frames += assembler.flush()
    wanted = [
        (number, part, part.count(0))
        for number, part in enumerate(in_chunks(expected, size))
        if any(part)
    ]
    assert [(frame.number, frame.data, frame.missing_bytes) for frame in frames] == wanted


def test_an_outlying_byte_count_is_ignored_but_a_restart_is_followed():
    assembler = FrameAssembler(14_560, "two_lane")
    frames = []
    run = [Packet.from_datagram(packet) for packet in datagrams(bytes(1_456_000))]
    for packet in [*run[:55], Packet(1 << 40, b"x"), *run[55:], *run[:20]]:
        frames += assembler.add(packet)
    assert [frame.number for frame in frames if frame.whole] == [*range(100), 0, 1]


def test_a_short_run_after_a_restart_and_one_flipped_bit():
    assembler = FrameAssembler(14_560, "two_lane")
    frames = []
    run = [Packet.from_datagram(packet) for packet in datagrams(bytes(145_600))]
    flipped = Packet(run[25].offset | 1 << 19, run[25].payload)
    for packet in [*run, *run[:25], flipped, *run[26:]]:
        frames += assembler.add(packet)
    frames += assembler.flush()
    assert [frame.number for frame in frames if frame.whole] == [*range(10), 0, 1, *range(3, 10)]


def test_real_samples_in_the_wrong_order_are_noticed_even_without_static_clutter(data, points):
    recording = data / "adc/openradar/two_movers.bin"
    text = (data / "adc/openradar/two_movers.cfg").read_text()
    assert "--layout two_lane" in points(recording, text, "awr1443boost")[2]
    assert "warning" not in points(recording, text, "awr1843boost", "--remove-static")[2]
    _, _, errors = points(recording, text, "awr1843boost", "--remove-static", "--iq-order", "qi")
    assert "--iq-order iq" in errors


def test_an_input_is_never_overwritten(points, tmp_path):
    status, _, errors = points(bytes(1 << 20), None, "awr1843boost", "--csv", tmp_path / "a.cfg")
    assert status == 2
    assert "is an input" in errors
    assert (tmp_path / "a.cfg").read_text() == cfg()
