"""The V2V estimator. The room and the cities are ray-traced, and the rest is simulated."""

import common  # isort: skip

from functools import partial

import numpy as np

from nlos_perception.view.figures import picture
from trials.v2v import (
    BOUND,
    HEADING_ERROR,
    L_ROOM_DIRECT_STEPS,
    LENGTH_ERROR,
    OK,
    POSITION_ERROR,
    SECONDS,
    WIDTH_ERROR,
    WRONG,
    city,
    l_room,
    path_trials,
    sample_trials,
    tracking_trial,
)


def _median(values):
    """The median as text. A trial without a pose counts as infinitely wrong."""
    median = np.median(np.nan_to_num(values, nan=np.inf, posinf=np.inf))
    return f"{median:.2f}" if np.isfinite(median) else "-"


def _run_cases(trials, cases, **fixed):
    """The results of `path_trials` for each case's options."""
    return common.in_parallel(
        common.call, [partial(path_trials, trials, 1, **fixed, **options) for options in cases]
    )


def snapshots(trials):
    """One snapshot of 12 paths: medians, in metres and degrees."""
    cases = {
        "1 cluster": {},
        "4 clusters": {"clusters": 4},
        "1 cluster, 25 % double bounces": {"doubles": 0.25},
        "4 clusters, 25 % double bounces": {"clusters": 4, "doubles": 0.25},
        "1 cluster, a direct path": {"kind": "direct"},
    }
    # The Cramer-Rao bound is computed only for scenes in which every path bounces once.
    cases_with_bound = [
        {**case, "bound": "doubles" not in case and "kind" not in case} for case in cases.values()
    ]
    our_results = _run_cases(trials, cases_with_bound)
    paper_results = _run_cases(trials, cases.values(), solver="paper")
    common.table(
        "Case",
        "ok",
        "ok but outside 99 %",
        "Position",
        "Heading",
        "Length",
        "Width",
        "RMS / bound",
        "Paper's position",
    )
    for name, ours, paper in zip(cases, our_results, paper_results, strict=True):
        ok = ours[ours[:, OK] > 0]
        rms_over_bound = np.sqrt(np.mean(ok[:, POSITION_ERROR] ** 2) / np.mean(ok[:, BOUND] ** 2))
        common.row(
            name,
            f"{ours[:, OK].mean():.1%}",
            f"{ours[:, WRONG].mean():.1%}",
            _median(ours[:, POSITION_ERROR]),
            _median(ours[:, HEADING_ERROR]),
            _median(ours[:, LENGTH_ERROR]),
            _median(ours[:, WIDTH_ERROR]),
            _median([rms_over_bound]),
            # The paper's solver assumes single bounces, so it is no baseline for the others.
            "" if "double" in name else _median(paper[:, POSITION_ERROR]),
        )


def cities(_):
    """Ray-traced in real cities: 20 paths of up to three bounces, and the single bounces alone."""
    common.table("Paths", "ok", "Of those, outside 99 %", "Median error (m)", "Worst")
    for table in ("paths.csv", "single_bounces.csv"):
        results = city(common.DATA, table)
        ok = results[results[:, OK] > 0]
        errors = ok[:, POSITION_ERROR]
        counts = (f"{len(ok)} of {len(results)}", f"{ok[:, WRONG].sum():.0f}")
        common.row(table, *counts, _median(errors), f"{errors.max():.0f}")


def degenerate(trials):
    """Scenes whose paths fix no pose, or only barely fix one."""
    cases = {
        "3 paths": {"paths": 3},
        "4 paths": {"paths": 4},
        "5 paths": {"paths": 5},
        "5 paths, one double": {"paths": 5, "doubles": 0.2},
        "4 clusters, 6 paths": {"paths": 6, "clusters": 4},
        "4 clusters, 8 paths, two double": {"paths": 8, "clusters": 4, "doubles": 0.25},
        "Parallel walls": {"kind": "walls"},
        "Parallel walls, 4 clusters": {"kind": "walls", "clusters": 4},
        "Parallel walls, 25 % double": {"kind": "walls", "doubles": 0.25},
        "Scatterers on one side": {"kind": "one side"},
        "60 % double bounces": {"doubles": 0.6},
        "Only double bounces": {"doubles": 1},
    }
    common.table("Case", "ok", "ok but outside 99 %")
    for name, results in zip(cases, _run_cases(trials, cases.values()), strict=True):
        common.row(name, f"{results[:, OK].mean():.1%}", f"{results[:, WRONG].mean():.1%}")


def room(trials):
    """NIST's L-Room: 130 steps with a direct path, and 70 round the corner."""
    cases = [(noise, elevation) for elevation in (True, False) for noise in (0, 1)]
    jobs = [partial(l_room, common.DATA, 0, noise, elevation) for noise, elevation in cases]
    results = common.in_parallel(common.call, jobs)
    common.table(
        "Elevation",
        "Added noise",
        "ok but outside 99 %",
        "ok round the corner",
        "Direct: ok",
        "ok and within 0.3 m",
    )
    for (noise, elevation), rows in zip(cases, results, strict=True):
        direct = rows[:L_ROOM_DIRECT_STEPS]
        round_the_corner = rows[L_ROOM_DIRECT_STEPS:]
        ok = direct[:, OK] > 0
        accurate = ok & (direct[:, POSITION_ERROR] < 0.3)
        common.row(
            "given" if elevation else "not given",
            "0.5 degree, 1 ns" if noise else "none",
            f"{rows[:, WRONG].mean():.1%}",
            int(round_the_corner[:, OK].sum()),
            f"{ok.mean():.0%}",
            f"{accurate.mean():.0%}",
        )


def tracking(trials):
    """The error after 2 s of tracking a drifting clock at 10 Hz."""
    rows = np.array(common.in_parallel(tracking_trial, range(trials)))
    common.table("Median position (m)", "ok but outside 99 %")
    common.row(_median(rows[:, POSITION_ERROR]), f"{rows[:, WRONG].mean():.1%}")


def curves(trials):
    """The paper's two curves, from samples, with one cluster; drawn in out/v2v_curves.png."""
    common.table("Roadside", "Varied", "Ours (m)", "ok", "ok but outside 99 %", "Paper's (m)")
    with picture(common.ROOT / "out/v2v_curves.png", 10, 4) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        _curve(left, trials, "paths", (6, 8, 12, 20), "paths (at 50 m)")
        _curve(right, trials, "distance", (25, 50, 100, 150), "distance (m, with 12 paths)")
        left.set_ylabel("median position error (m), simulated")
        right.legend()


def _curve(axes, trials, option, values, label):
    """Print and plot the position error on both roadsides, as one option of the scene varies."""
    for side, colour in (("highway", "C0"), ("rural", "C1")):
        jobs = [partial(sample_trials, trials, 1, side=side, **{option: value}) for value in values]
        results = np.array(common.in_parallel(common.call, jobs))
        for value, (ours, paper) in zip(values, results, strict=True):
            common.row(
                side,
                f"{option} {value}",
                _median(ours[:, POSITION_ERROR]),
                f"{ours[:, OK].mean():.0%}",
                f"{ours[:, WRONG].mean():.0%}",
                _median(paper[:, POSITION_ERROR]),
            )
        our_medians, paper_medians = np.median(results[..., POSITION_ERROR], axis=2).T
        axes.semilogy(values, our_medians, "o-", color=colour, label=f"{side}, ours")
        axes.semilogy(
            values, paper_medians, "x--", color=colour, label=f"{side}, the paper's method"
        )
    axes.set(xlabel=label, xticks=values)


def speed(trials):
    """Median times on one thread, in ms."""
    common.table(
        "Clusters", "Paths to pose", "With double bounces", "Paper's solver", "Samples to pose"
    )
    for clusters in (1, 4):
        cases = ({}, {"doubles": 0.25}, {"solver": "paper"})
        times = [
            path_trials(trials // 3, 2, clusters=clusters, **case)[:, SECONDS] for case in cases
        ]
        from_samples, _ = sample_trials(trials // 10, 2, clusters=clusters)
        times.append(from_samples[:, SECONDS])
        common.row(clusters, *(f"{1e3 * np.median(each):.0f}" for each in times))


if __name__ == "__main__":
    common.run(__doc__, [speed, snapshots, degenerate, room, cities, tracking, curves], trials=300)
