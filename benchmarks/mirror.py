"""The mirror imager. Everything is simulated."""

import common  # isort: skip

from functools import partial

import numpy as np

from nlos_perception.mirror.simulator.signal import ApertureSettings
from nlos_perception.view.figures import picture
from trials.mirror import Scene, tracked_trial, trial

REGION_99 = 3.03  # The Mahalanobis distance that holds 99 % of a Gaussian in two dimensions.
PAPER_HAUSDORFF = 0.355  # m. A reported car with a larger Hausdorff distance counts as wrong.


def _trials(count, **options):
    return common.in_parallel(partial(trial, **options), range(100, 100 + count))


def _found(results):
    """The trials in which a position was reported."""
    return [result for result in results if np.isfinite(result.hausdorff)]


def _quantile(values, share):
    """A reported failure counts as infinitely wrong."""
    value = np.quantile(values, share, method="higher")
    return f"{value:.4f}" if np.isfinite(value) else "failed"


def _outcomes(results):
    """The cells of the columns "Found" and "Wrong"."""
    found = _found(results)
    wrong = sum(result.hausdorff > PAPER_HAUSDORFF for result in found)
    return f"{len(found)} of {len(results)}", wrong


def accuracy(trials):
    """Errors in metres, in the paper's scene and in random scenes."""
    common.table(
        "Scene",
        "Found",
        "Wrong",
        "Hausdorff, median",
        "90 %",
        "Centre, median",
        "90 %",
        "Clock, median",
        "90 %",
    )
    cases = {"The paper's": {"scene": Scene()}, "Random, 3 to 5 mirrors": {}}
    for name, options in cases.items():
        results = _trials(trials, **options)
        cells = []
        for measure in ("hausdorff", "centre_error", "clock_error"):
            errors = [getattr(result, measure) for result in results]
            cells += [_quantile(errors, 0.5), _quantile(errors, 0.9)]
        common.row(name, *_outcomes(results), *cells)


def curves(trials):
    """One variable at a time, with a fifth of the trials at each value; drawn in out/mirror_curves.png."""

    def with_aperture(**changes):
        return {"scene": Scene(aperture=ApertureSettings(**changes))}

    variables = {
        "distance to the vehicle (m)": {
            value: {"count": 3, "distance": value} for value in (5, 10, 15, 20)
        },
        "mirrors": {value: {"count": value} for value in (3, 4, 5)},
        "SNR (dB)": {value: with_aperture(snr_db=value) for value in (10, 0, -5, -10)},
        "array error (mm)": {
            value: with_aperture(position_error=value / 1e3) for value in (0.03, 0.1, 0.2, 0.4)
        },
    }
    common.table("Varied", "Value", "Found", "Wrong", "Hausdorff of those found, median (m)")
    with picture(common.ROOT / "out/mirror_curves.png", 12, 3.4) as figure:
        panels = figure.subplots(1, 4, sharey=True)
        for axes, (name, cases) in zip(panels, variables.items(), strict=True):
            for value, options in cases.items():
                results = _trials(max(trials // 5, 2), **options)
                errors = [result.hausdorff for result in _found(results)]
                median = f"{np.median(errors):.3f}" if errors else "-"
                common.row(name, value, *_outcomes(results), median)
                axes.semilogy([value] * len(errors), errors, "o", color="C0", alpha=0.6)
                if failed := len(results) - len(errors):
                    axes.text(value, 0.6, f"{failed}\nfailed", ha="center", color="C3", size=8)
            axes.axhline(PAPER_HAUSDORFF, color="grey", ls="--", label="the paper's figure")
            axes.set(xlabel=name, xticks=list(cases), ylim=(1e-3, 2))
            margin = 0.15 * (max(cases) - min(cases))
            axes.set_xlim(min(cases) - margin, max(cases) + margin)
        panels[0].set_ylabel("Hausdorff distance (m), simulated")
        panels[2].legend(loc="lower center")


def reach(trials):
    """Three mirrors far away, where the antennas are hardly resolved, with twice the trials."""
    common.table(
        "Distance (m)", "Found", "Wrong", "Outside the 99 % region", "Centre, median", "Worst"
    )
    for distance in (15, 20, 25):
        results = _trials(2 * trials, count=3, distance=distance)
        found = _found(results)
        outside = sum(result.mahalanobis > REGION_99 for result in found)
        errors = [result.centre_error for result in found]
        common.row(
            distance, *_outcomes(results), outside, _quantile(errors, 0.5), _quantile(errors, 1)
        )


def speed(trials):
    """Seconds for one frame of the paper's scene, on one thread."""
    cold_seconds = [trial(seed, Scene()).seconds for seed in range(max(trials // 6, 2))]
    tracked_errors, tracked_seconds = tracked_trial(0, 8)[1:].T  # The first frame is a cold one.
    common.table(
        "Cold frame, median", "Slowest", "Tracked frame, median", "Its Hausdorff distance (m)"
    )
    common.row(
        f"{np.median(cold_seconds):.2f}",
        f"{max(cold_seconds):.2f}",
        f"{np.median(tracked_seconds):.2f}",
        f"{np.median(tracked_errors):.3f}",
    )


if __name__ == "__main__":
    common.run(__doc__, [speed, accuracy, reach, curves], trials=30)
