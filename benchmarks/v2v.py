"""The V2V estimator. Everything is simulated; the room is ray-traced by NIST."""

import common  # isort: skip

from functools import partial

import numpy as np

from nlos_perception.view.figures import picture
from trials.v2v import l_room, path_trials, sample_trials, tracking_trial

OK, POSITION, HEADING, LENGTH, WIDTH, WRONG, SECONDS, BOUND = range(8)


def _median(values):
    """A trial without a pose counts as infinitely wrong."""
    median = np.median(np.nan_to_num(values, nan=np.inf, posinf=np.inf))
    return f"{median:.2f}" if np.isfinite(median) else "-"


def _run(trials, cases, **fixed):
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
    ours = _run(
        trials, [{**case, "bound": len(case.keys() - {"clusters"}) == 0} for case in cases.values()]
    )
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
    for name, mine, paper in zip(
        cases, ours, _run(trials, cases.values(), solver="paper"), strict=True
    ):
        ok = mine[mine[:, OK] > 0]
        ratio = np.sqrt(np.mean(ok[:, POSITION] ** 2) / np.mean(ok[:, BOUND] ** 2))
        medians = (_median(mine[:, column]) for column in (POSITION, HEADING, LENGTH, WIDTH))
        shares = (f"{mine[:, column].mean():.1%}" for column in (OK, WRONG))
        common.row(name, *shares, *medians, _median([ratio]), _median(paper[:, POSITION]))


def degenerate(trials):
    """Scenes that fix no pose, or barely."""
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
    for name, results in zip(cases, _run(trials, cases.values()), strict=True):
        common.row(name, *(f"{results[:, column].mean():.1%}" for column in (OK, WRONG)))


def room(trials):
    """NIST's L-Room: 130 steps with a direct path, and 70 round the corner."""
    cases = [(noise, elevation) for elevation in (True, False) for noise in (0, 1)]
    results = common.in_parallel(
        common.call, [partial(l_room, common.DATA, 0, *case) for case in cases]
    )
    common.table(
        "Elevation",
        "Added noise",
        "ok but outside 99 %",
        "ok round the corner",
        "Direct: ok",
        "ok and within 0.3 m",
    )
    for (noise, elevation), rows in zip(cases, results, strict=True):
        ok = rows[:130, OK] > 0
        shares = (f"{share.mean():.0%}" for share in (ok, ok & (rows[:130, POSITION] < 0.3)))
        words = ("given" if elevation else "not given", "0.5 degree, 1 ns" if noise else "none")
        common.row(*words, f"{rows[:, WRONG].mean():.1%}", int(rows[130:, OK].sum()), *shares)


def tracking(trials):
    """After 2 s of following a drifting clock at 10 Hz."""
    rows = np.array(common.in_parallel(tracking_trial, range(trials)))
    common.table("Median position (m)", "ok but outside 99 %")
    common.row(_median(rows[:, POSITION]), f"{rows[:, WRONG].mean():.1%}")


def curves(trials):
    """The paper's two curves, from samples, with one cluster; drawn in out/v2v_curves.png."""
    sweeps = {"paths": (6, 8, 12, 20), "distance": (25, 50, 100, 150)}
    common.table("Roadside", "Varied", "Ours (m)", "ok", "ok but outside 99 %", "Paper's (m)")
    with picture(common.ROOT / "out/v2v_curves.png", 10, 4) as figure:
        for axes, (name, values) in zip(
            figure.subplots(1, 2, sharey=True), sweeps.items(), strict=True
        ):
            for side, colour in (("highway", "C0"), ("rural", "C1")):
                jobs = [
                    partial(sample_trials, trials, 1, side=side, **{name: value})
                    for value in values
                ]
                results = np.array(common.in_parallel(common.call, jobs))
                medians = np.median(results[..., POSITION], axis=2)
                for value, (ours, paper) in zip(values, results, strict=True):
                    shares = (f"{ours[:, column].mean():.0%}" for column in (OK, WRONG))
                    common.row(
                        side,
                        f"{name} {value}",
                        _median(ours[:, POSITION]),
                        *shares,
                        _median(paper[:, POSITION]),
                    )
                axes.semilogy(values, medians[:, 0], "o-", color=colour, label=f"{side}, ours")
                axes.semilogy(
                    values, medians[:, 1], "x--", color=colour, label=f"{side}, the paper's method"
                )
            axes.set(
                xlabel={"paths": "paths (at 50 m)", "distance": "distance (m, with 12 paths)"}[
                    name
                ],
                xticks=values,
            )
        figure.axes[0].set_ylabel("median position error (m), simulated")
        figure.axes[1].legend()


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
        times.append(sample_trials(trials // 10, 2, clusters=clusters)[0, :, SECONDS])
        common.row(clusters, *(f"{1e3 * np.median(each):.0f}" for each in times))


if __name__ == "__main__":
    common.run(__doc__, [speed, snapshots, degenerate, room, tracking, curves], trials=300)
