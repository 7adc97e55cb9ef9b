"""nlos check on real drives, as they are and with a known mistake put in."""

import common  # isort: skip

import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from trials import check as trial

# The stretch (s) of each drive on which tracks are compared.
STRETCHES = {"radarscenes-108": (75, 90), "nuscenes-0061": (0, 20), "nuscenes-1077": (0, 20)}


def _checked(drive, recorded, odometry="tf"):
    with TemporaryDirectory() as folder:
        bag = trial.write_bag(Path(folder, "bag"), drive, odometry, recorded=recorded)
        return trial.check(bag)["radars"]


def _values(radars, key):
    return np.array([(radar[key] or {"value": np.nan})["value"] for radar in radars])


def _text(estimate, factor=1, digits=2):
    if estimate is None:
        return "not shown"
    return f"{factor * estimate['value']:+.{digits}f} ± {factor * estimate['std']:.{digits}f}"


def _span(values, digits):
    known = values[np.isfinite(values)]
    if not len(known):
        return "not shown"
    missing = f" ({len(values) - len(known)} not shown)" if len(known) < len(values) else ""
    return f"{known.min():+.{digits}f} to {known.max():+.{digits}f}{missing}"


def _estimate_and_change(mistake, radars, clean):
    if mistake == "fold":
        return _span(_values(radars, "max_speed"), 3) + " m/s", ""
    if mistake in ("sign", "km/h"):
        return "", ""
    key, factor, digits, unit = ("yaw_error_deg", 1, 2, "°")
    if " ms " in mistake:
        key, factor, digits, unit = ("time_offset", 1000, 0, " ms")
    values = factor * _values(radars, key)
    return _span(values, digits) + unit, _span(values - factor * _values(clean, key), digits) + unit


def _mistakes(odometry, names):
    common.table(
        "Drive", "Put in", "Radars corrected", "Other Doppler faults", "Estimate", "Change"
    )
    for name, load in trial.REAL_DRIVES.items():
        drive = load(common.DATA)
        clean = _checked(drive, drive, odometry)
        false = sum(len(trial.codes(radar) & trial.DOPPLER_FAULTS) for radar in clean)
        for label, like in (("nothing (yaw)", "2 degrees"), ("nothing (time)", "100 ms late")):
            found = sum(trial.MISTAKES[like][0] in trial.codes(radar) for radar in clean)
            estimate, _ = _estimate_and_change(like, clean, clean)
            common.row(name, label, f"{found} of {len(clean)}", false, estimate, "")
        for mistake in names:
            code, change = trial.MISTAKES[mistake]
            radars = _checked(change(drive), drive, odometry)
            found = sum(code in trial.codes(radar) for radar in radars)
            false = sum(len(trial.codes(radar) & trial.DOPPLER_FAULTS - {code}) for radar in radars)
            figures = _estimate_and_change(mistake, radars, clean)
            common.row(name, mistake, f"{found} of {len(radars)}", false, *figures)


def clean(_):
    """What it says of the drives as they are."""
    common.table("Drive", "Radar", "Yaw error (°)", "Time offset (ms)", "Noise (m/s)", "Findings")
    for name, load in trial.REAL_DRIVES.items():
        drive = load(common.DATA)
        for radar in _checked(drive, drive):
            yaw, offset = _text(radar["yaw_error_deg"]), _text(radar["time_offset"], 1000, 0)
            noise = _text(radar["doppler_std"], 1, 3).lstrip("+")
            common.row(
                name, radar["name"], yaw, offset, noise, ", ".join(sorted(trial.codes(radar)))
            )


def mistakes(_):
    """Each mistake is put into every radar of a whole drive. The reference path is the odometry."""
    _mistakes("tf", trial.MISTAKES)


def no_odometry(_):
    """The same without odometry, which leaves no way to see a small time offset."""
    _mistakes(None, [name for name in trial.MISTAKES if " ms " not in name])


def _tracks(drive, recorded, *, corrected=True):
    with TemporaryDirectory() as name:
        folder = Path(name)
        bag = trial.write_bag(folder / "bag", drive, recorded=recorded)
        if not corrected:
            return trial.tracks(bag, folder)
        trial.check(bag, "--out", folder / "found.yaml")
        return trial.tracks(bag, folder, "--params", folder / "found.yaml")


def tracks(_):
    """Tracks with the file that it writes, against those of the clean bag with its own file."""
    common.table("Drive", "Put in", "Tracks", "Clean track states found", "Own states in the clean")
    for name, load in trial.REAL_DRIVES.items():
        drive = trial.stretch(load(common.DATA), *STRETCHES[name])
        wanted = _tracks(drive, drive)
        common.row(name, "nothing", len(set(wanted[:, 1])), "", "")
        cases = [("nothing, and no file", drive, False)]
        cases += [(mistake, change(drive), True) for mistake, (_, change) in trial.MISTAKES.items()]
        for mistake, changed, corrected in cases:
            found = _tracks(changed, drive, corrected=corrected)
            shares = trial.share_found(wanted, found), trial.share_found(found, wanted)
            common.row(name, mistake, len(set(found[:, 1])), *(f"{each:.0%}" for each in shares))


def memory(_):
    """The peak of the memory that Python allocates, for two radars of RadarScenes."""
    common.table("Seconds of driving", "Peak (MB)")
    whole = trial.REAL_DRIVES["radarscenes-108"](common.DATA)
    for seconds in (38, 76, 152):
        with TemporaryDirectory() as folder:
            drive = trial.stretch(whole, 0, seconds, ("radar2", "radar3"))
            bag = trial.write_bag(Path(folder, "bag"), drive)
            tracemalloc.start()
            trial.check(bag)
            common.row(seconds, tracemalloc.get_traced_memory()[1] >> 20)
            tracemalloc.stop()


if __name__ == "__main__":
    common.run(__doc__, [clean, mistakes, no_odometry, tracks, memory], trials=1)
