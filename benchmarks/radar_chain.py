"""The radar chain, on simulated frames. The peers need Python 3.12: pip install xwr mmwcore numba."""

import common  # isort: skip

import multiprocessing
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.reader import RadarReader, RadarSettings
from nlos_perception.radar.simulator.fmcw import pack
from nlos_perception.radar.stage import DriverSettings, RadarDriver
from nlos_perception.radar.topics import RADAR_RAW
from trials.fake_devices import FakeCard
from trials.radar import accuracy_trials, cfg, cube, false_alarm_ratio, place, polar, radar_for


def accuracy(trials):
    """RMS errors at 30 dB, at up to 80 % of the top speed."""
    common.table(
        "Board",
        "Found",
        "Range (bins)",
        "Azimuth (degrees)",
        "Speed (bins)",
        "Azimuth at 30 dB a channel",
    )
    for board in ("awr1642boost", "awr1843boost", "iwr6843aop", "iwr6843ods", "mmwcas"):
        radar = radar_for(board)
        errors = accuracy_trials(radar, trials, seed=1, top_speeds=0.8)[:, :3]
        _, slots, receivers, _ = radar.shape
        snr_db = 30 + 10 * np.log10(slots * receivers)  # 30 dB in each channel
        louder = accuracy_trials(radar, trials, seed=1, top_speeds=0.8, snr_db=snr_db)
        rms = np.sqrt(np.nanmean(errors**2, axis=0))
        common.row(
            board,
            f"{np.isfinite(errors[:, 0]).mean():.1%}",
            *(f"{value:.3f}" for value in rms),
            f"{np.sqrt(np.mean(louder[:, 1] ** 2)):.3f}",
        )


def unfolding(trials):
    """The cascade at up to 8 times its top speed: one frame, no ego speed, 30 dB."""
    common.table(
        "Loops", "Speed within 0.25 m/s and azimuth within 0.5 degree", "Wrong, not marked"
    )
    for loops in (16, 32, 64):
        radar = radar_for("mmwcas", loops=loops)
        errors = accuracy_trials(radar, trials, seed=2, top_speeds=8)
        _, azimuth_errors, speed_errors, ambiguous = errors.T
        azimuth_right = np.abs(azimuth_errors) < 0.5
        speed_right = np.abs(speed_errors) * radar.chirp.speed_resolution < 0.25
        right = azimuth_right & speed_right
        wrong_unmarked = ~right & (ambiguous == 0)
        common.row(loops, f"{right.mean():.1%}", f"{wrong_unmarked.mean():.1%}")


def false_alarms(trials):
    """Points on noise alone, over the number that the setting promises."""
    common.table("Radar", "1e-2", "1e-3", "1e-4", "1e-5")
    for name, radar in {
        "1 TX, 32 loops": radar_for(masks=(1,)),
        "3 TX, 1 loop": radar_for(loops=1, samples=512),
        "3 TX, 128 loops": radar_for(loops=128, samples=256),
        "cascade, 16 loops": radar_for("mmwcas", loops=16),
    }.items():
        ratios = [
            false_alarm_ratio(radar, 10.0**-power, trials / 3 ** (power - 3), seed=3)
            for power in (2, 3, 4, 5)
        ]
        common.row(name, *(f"{ratio:.2f}" for ratio in ratios))


def speed(trials):
    """Ours from bytes to points, the peers from bytes to a range-Doppler cube; one thread."""
    common.table(
        "Frame", "Found of 50", "Ours (ms)", "xwr (ms)", "mmwcore (ms)", "Ours / faster peer"
    )
    for board, loops in (("awr1843boost", 128), ("mmwcas", 64)):
        radar = radar_for(board, loops=loops, samples=256)
        rng = np.random.default_rng(4)
        ranges = rng.uniform(1, 0.88 * radar.chirp.max_range, 50)
        azimuths = rng.uniform(-0.8, 0.8, 50)
        speeds = rng.uniform(-0.8, 0.8, 50) * radar.chirp.max_speed
        samples = cube(radar, place(ranges, azimuths), speeds, 30, rng)
        data = pack(radar, samples, radar.board.layout)
        text = cfg([1 << (tx - 1) for tx in radar.chirp.tx_order], loops=loops, samples=256)
        frame = RawFrame(data, radar.board.layout, config=text, board=board)
        reader = RadarReader(RadarSettings(), frame)
        # Rising, so that the unfolder also searches its history.
        stamps = iter(np.arange(1e4) * 0.05)

        def ours(reader=reader, frame=frame, stamps=stamps):
            return reader.read(RawFrame(frame.data, frame.layout, stamp=next(stamps))).cloud

        cloud = ours()
        found_ranges, found_azimuths, _ = polar(cloud)
        hits = (
            (np.abs(found_ranges - ranges[:, None]) < radar.chirp.range_resolution)
            & (np.abs(found_azimuths - azimuths[:, None]) < np.radians(3))
            & (np.abs(cloud.doppler - speeds[:, None]) < radar.chirp.speed_resolution)
        )
        runners = [ours, _xwr(radar, data), _mmwcore(radar, data)]
        # Short runs in turn, so that a busy moment of the machine falls on all three alike.
        rounds = [[_steady_time(run) for run in runners] for _ in range(max(trials // 20, 3))]
        times = 1e3 * np.median(rounds, axis=0)
        cells = ["-" if np.isnan(took) else f"{took:.1f}" for took in times]
        shape = f"{loops} x {np.prod(radar.shape[1:3])} x 256"
        common.row(shape, hits.any(axis=1).sum(), *cells, f"{times[0] / np.nanmin(times[1:]):.2f}")


def _steady_time(run):
    return np.median([common.timed(run)[1] for _ in range(5)]) if run else np.nan


def _xwr(radar, data):
    from xwr.rsp import iq_from_iiqq
    from xwr.rsp.numpy import AWR1843Boost

    if radar.board.name == "mmwcas":
        return None
    processor = AWR1843Boost(window=True)
    shape = (1, *radar.shape[:3], -1)
    return lambda: processor.doppler_range(
        iq_from_iiqq(np.frombuffer(data, np.int16).reshape(shape))
    )


def _mmwcore(radar, data):
    from mmwcore import core
    from mmwcore.dsp.runners import range_doppler

    loops, slots, receivers, samples = radar.shape
    paired = radar.board.layout == "cascade"
    layout = (
        core.ADCComplexLayout.IQ_INTERLEAVED if paired else core.ADCComplexLayout.GROUP2_I_THEN_Q
    )
    recipe = core.RangeDopplerPipeline(
        core.ADCDecodeSpec(core.ADCFrameSpec(loops, slots * receivers, samples, layout)),
        core.RangeFFTSpec(window=core.FFTWindow.HANN),
        core.DopplerFFTSpec(window=core.FFTWindow.HANN),
    )
    return lambda: range_doppler(np.frombuffer(data, np.int16), recipe)


def stream(trials):
    """A minute at 20 Hz from the fake card, in another process, through the driver's stage."""
    radar = radar_for(loops=64, samples=256)
    frames = 4 * trials
    data = pack(radar, cube(radar, place(3, 0.2), [1], 40, np.random.default_rng(6)), "two_lane")
    card = FakeCard(data, frames=frames)
    done = multiprocessing.Event()

    def serve():
        with card:
            done.wait(frames / 20 + 60)

    server = multiprocessing.get_context("fork").Process(target=serve)
    server.start()
    with tempfile.NamedTemporaryFile("w") as config:
        Path(config.name).write_text(cfg(loops=64, samples=256))
        settings = {
            "source": "dca1000",
            "config": config.name,
            "board": "awr1843boost",
            "publish_raw": True,
        }
        driver = RadarDriver(DriverSettings.from_mapping(settings | card.settings))
    driver.start()
    whole = 0
    deadline = time.monotonic() + frames / 20 + 10
    while whole < frames and time.monotonic() < deadline:
        outputs = dict(driver.poll())
        if outputs and outputs[RADAR_RAW].data == data:
            whole += 1
        time.sleep(0.002)
    driver.stop()
    done.set()
    server.join()
    common.table("Bytes a frame", "Frames sent", "Processed whole")
    common.row(len(data), frames, whole)


def memory(trials):
    """Peak memory of `nlos points` over a short and a 2 GB recording."""
    radar = radar_for(loops=128, samples=256)
    samples = cube(radar, place([3, 9], 0.2), [1, -2], 30, np.random.default_rng(5))
    data = pack(radar, samples, "two_lane")
    script = (
        "import re, sys; from nlos_perception.cli import main; main(sys.argv[1:]);"
        "print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"
    )
    common.table("Recording (MB)", "Peak memory (MB)")
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "radar.cfg")
        recording = Path(folder, "samples.bin")
        config.write_text(cfg(loops=128, samples=256))
        for frames in (20, 1280):
            with recording.open("wb") as file:
                file.writelines(data for _ in range(frames))
            words = [
                "points",
                recording,
                "--config",
                config,
                "--board",
                "awr1843boost",
                "--csv",
                Path(folder, "out.csv"),
            ]
            result = subprocess.run(
                [sys.executable, "-c", script, *words], capture_output=True, check=True
            )
            common.row(round(frames * len(data) / 1e6), round(int(result.stdout) / 1e3))


if __name__ == "__main__":
    common.run(__doc__, [accuracy, unfolding, false_alarms, speed, stream, memory], trials=300)
