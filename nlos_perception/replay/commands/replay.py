"""Run every stage over bags, and report the tracks."""

import argparse
import logging
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

from nlos_perception.cli.options import refuse_overwriting
from nlos_perception.core.errors import InputError, NlosError, optional_import
from nlos_perception.replay.plan import replay_nodes
from nlos_perception.runtime.background import has_spare_core
from nlos_perception.runtime.offline import run_nodes

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Job:
    bag: str
    parameters: str
    out: str
    csv: str

    def replay(self, *, two_cores: bool = False) -> str:
        specs = replay_nodes(self.bag, self.parameters, out=self.out, csv=self.csv, others=False)
        return run_nodes(specs, two_cores=two_cores)[1]


@dataclass(frozen=True)
class _Outcome:
    report: str = ""
    error: str = ""
    warnings: tuple[str, ...] = ()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bags", nargs="+", metavar="BAG", help="Each is a rosbag2 folder or file, or a ROS 1 bag."
    )
    parser.add_argument(
        "--out",
        default="out",
        metavar="DIR",
        help="The folder for the result bag and scene.png (default out). With several bags, each gets a "
        "folder in it.",
    )
    parser.add_argument(
        "--csv",
        default="",
        metavar="OUT",
        help="The file for the tracks. With several bags, each bag's name is added to its name.",
    )
    parser.add_argument("--params", default="", metavar="FILE", help="A ROS 2 parameter file.")
    parser.add_argument(
        "--jobs",
        type=int,
        default=os.cpu_count(),
        metavar="N",
        help="The number of processes (default one for each core). Each bag takes one, and a single "
        "bag takes two.",
    )
    parser.add_argument(
        "--cluster",
        metavar="ADDRESS",
        help="The address of a Dask scheduler whose workers see the same paths.",
    )


def run(arguments: argparse.Namespace) -> int:
    refuse_overwriting(arguments, "csv")
    if Path(arguments.csv).resolve() == Path(arguments.out, "scene.png").resolve():
        raise InputError(f"{arguments.csv}: the picture goes there")
    if arguments.jobs < 1:
        raise InputError("--jobs must be at least 1")
    jobs = _plan(arguments)
    failures = 0
    if len(jobs) == 1 and not arguments.cluster:
        report = jobs[0].replay(two_cores=arguments.jobs > 1 and has_spare_core())
        print(report, file=sys.stderr if arguments.csv == "-" else sys.stdout)
        return 0
    outcomes = (
        _on_cluster(jobs, arguments.cluster)
        if arguments.cluster
        else _on_cores(jobs, arguments.jobs)
    )
    for name, outcome in zip(arguments.bags, outcomes, strict=True):
        for warning in outcome.warnings:
            log.warning("%s: %s", name, warning)
        if outcome.error:
            print(f"nlos: {outcome.error}", file=sys.stderr)
            failures += 1
        else:
            print(f"== {name}\n{outcome.report}", flush=True)
    return 2 if failures else 0


def _plan(arguments: argparse.Namespace) -> list[_Job]:
    """Paths are made absolute for the workers' sake, and bags of one name are told apart."""
    out = Path(arguments.out).absolute()
    csv = Path(arguments.csv).absolute()
    jobs, taken = [], set()
    parameters = arguments.params and str(Path(arguments.params).absolute())
    if len(arguments.bags) == 1 and not arguments.cluster:
        jobs = [_Job(arguments.bags[0], arguments.params, arguments.out, arguments.csv)]
    elif arguments.csv == "-":
        raise InputError("the tracks of several bags cannot share standard output")
    else:
        for bag in map(Path, arguments.bags):
            name = bag.resolve().stem
            while name in taken:
                name += "_"
            taken.add(name)
            alone = len(arguments.bags) == 1
            folder, table = (
                (out, csv) if alone else (out / name, csv.with_stem(f"{csv.stem}_{name}"))
            )
            jobs.append(
                _Job(str(bag.absolute()), parameters, str(folder), arguments.csv and str(table))
            )
    results = {Path(job.out, "result").resolve() for job in jobs}
    for bag in map(Path, arguments.bags):
        if results & {bag.resolve(), bag.resolve().parent}:
            raise InputError(f"{bag}: the result would replace this bag; choose another --out")
    return jobs


def _on_cores(jobs: list[_Job], count: int) -> Iterator[_Outcome]:
    """A process for each bag, so that even one that is killed takes no other with it."""

    def isolated(job: _Job) -> _Outcome:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            future = pool.submit(_attempt, job)
            return (
                _Outcome(error=f"{job.bag}: its process died")
                if future.exception()
                else future.result()
            )

    threads = ThreadPoolExecutor(count)
    try:
        yield from threads.map(isolated, jobs)
    finally:
        threads.shutdown(cancel_futures=True)


def _on_cluster(jobs: list[_Job], address: str) -> Iterator[_Outcome]:
    with optional_import("distributed"):
        from distributed import Client
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError):
        raise NlosError(f"{address}: no Dask scheduler answers there") from None
    with client:
        for job, future in zip(jobs, client.map(_attempt, jobs, pure=False), strict=True):
            error = future.exception()
            yield (
                _Outcome(error=f"{job.bag}: its worker failed: {error!r}")
                if error
                else future.result()
            )


def _attempt(job: _Job) -> _Outcome:
    with _warnings() as texts:
        try:
            report, error = job.replay(), ""
        except Exception as failure:  # Whatever is wrong with one bag, the others go on.
            cause = (
                " ".join(str(failure).split()) if isinstance(failure, NlosError) else repr(failure)
            )
            report, error = "", cause if job.bag in cause else f"{job.bag}: {cause}"
    return _Outcome(report, error, tuple(texts))


@contextmanager
def _warnings() -> Iterator[dict[str, None]]:
    """Those of this thread, each once; a Dask worker may run several bags in one process."""
    texts: dict[str, None] = {}
    thread, library = threading.get_ident(), logging.getLogger("nlos_perception")

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread and len(texts) < 50:
                texts[record.getMessage()] = None

    library.addHandler(handler := Collector(logging.WARNING))
    try:
        yield texts
    finally:
        library.removeHandler(handler)
