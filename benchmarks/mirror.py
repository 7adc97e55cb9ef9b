"""The mirror imager. Everything is simulated."""

import common  # isort: skip

from dataclasses import replace
from functools import partial

import numpy as np

from nlos_perception.mirror.simulator.signal import Aperture
from nlos_perception.view.figures import picture
from trials.mirror import Scene, tracked_trial, trial

HAUSDORFF, CENTRE, CLOCK, SECONDS, DEVIATIONS = range(5)
REGION = 3.03  # standard deviations that hold 99 % in a plane
WRONG = (
    0.355  # m. A car reported with a larger Hausdorff distance, the paper's own, is a wrong car.
)


def _trials(runs, **options):
    return np.array(common.in_parallel(partial(trial, **options), range(100, 100 + runs)))


def _quantile(values, share):
    """A reported failure counts as infinitely wrong."""
    value = np.quantile(values, share, method="higher")
    return f"{value:.4f}" if np.isfinite(value) else "failed"


def _outcomes(results):
    found = np.isfinite(results[:, HAUSDORFF])
    return f"{found.sum()} of {len(found)}", (results[found, HAUSDORFF] > WRONG).sum()


def accuracy(trials):
    """The paper's scene, and random ones; metres."""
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
    for name, options in {"The paper's": {"scene": Scene()}, "Random, 3 to 5 mirrors": {}}.items():
        results = _trials(trials, **options)
        figures = (
            _quantile(results[:, column], share)
            for column in (HAUSDORFF, CENTRE, CLOCK)
            for share in (0.5, 0.9)
        )
        common.row(name, *_outcomes(results), *figures)


def curves(trials):
    """A fifth of the trials at each point; drawn in out/mirror_curves.png."""

    def with_aperture(**changes):
        return {"scene": replace(Scene(), aperture=Aperture(**changes))}

    sweeps = {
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
        for axes, (name, cases) in zip(
            figure.subplots(1, 4, sharey=True), sweeps.items(), strict=True
        ):
            for value, options in cases.items():
                results = _trials(max(trials // 5, 2), **options)
                errors = results[np.isfinite(results[:, HAUSDORFF]), HAUSDORFF]
                common.row(
                    name,
                    value,
                    *_outcomes(results),
                    f"{np.median(errors):.3f}" if len(errors) else "-",
                )
                axes.semilogy([value] * len(errors), errors, "o", color="C0", alpha=0.6)
                if failed := len(results) - len(errors):
                    axes.text(value, 0.6, f"{failed}\nfailed", ha="center", color="C3", size=8)
            axes.axhline(WRONG, color="grey", ls="--", label="the paper's figure")
            axes.set(xlabel=name, xticks=list(cases), ylim=(1e-3, 2))
            axes.set_xlim(
                min(cases) - 0.15 * np.ptp(list(cases)), max(cases) + 0.15 * np.ptp(list(cases))
            )
        figure.axes[0].set_ylabel("Hausdorff distance (m), simulated")
        figure.axes[2].legend(loc="lower center")


def reach(trials):
    """Three mirrors far away, where the antennas are hardly resolved; twice the trials."""
    common.table(
        "Distance (m)", "Found", "Wrong", "Outside the 99 % region", "Centre, median", "Worst"
    )
    for distance in (15, 20, 25):
        results = _trials(2 * trials, count=3, distance=distance)
        found = results[np.isfinite(results[:, CENTRE])]
        common.row(
            distance,
            *_outcomes(results),
            (found[:, DEVIATIONS] > REGION).sum(),
            *(_quantile(found[:, CENTRE], share) for share in (0.5, 1)),
        )


def speed(trials):
    """The paper's scene on one thread, in seconds."""
    cold = [trial(seed, Scene())[SECONDS] for seed in range(max(trials // 6, 2))]
    tracked = tracked_trial(0, 8)[1:]
    common.table(
        "Cold frame, median", "Slowest", "Tracked frame, median", "Its Hausdorff distance (m)"
    )
    common.row(
        *(f"{value:.2f}" for value in (np.median(cold), max(cold), np.median(tracked[:, 1]))),
        f"{np.median(tracked[:, 0]):.3f}",
    )


if __name__ == "__main__":
    common.run(__doc__, [speed, accuracy, reach, curves], trials=30)
