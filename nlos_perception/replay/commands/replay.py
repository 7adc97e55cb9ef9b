"""Run every stage over bags, and report the tracks."""

import argparse
import logging
import os
import sys
import threading
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from nlos_perception.cli.outputs import bag_files, note_inputs, note_parameter_file, reserve_files
from nlos_perception.cli.terminal import escaping_warnings, print_error
from nlos_perception.core.errors import (
    InputError,
    NlosError,
    optional_import,
    printable,
    printable_lines,
)
from nlos_perception.evaluation.report import format_score
from nlos_perception.evaluation.score import Score
from nlos_perception.io.overwriting import reserve_outputs, resolved
from nlos_perception.replay.plan import replay_nodes
from nlos_perception.replay.stage import BagPlayer
from nlos_perception.runtime.background import has_spare_core
from nlos_perception.runtime.offline import run_nodes
from nlos_perception.runtime.workers import in_processes

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Job:
    bag: str
    parameters: str
    out: str
    csv: str
    events: str
    save_walls: str

    def replay(self, *, two_cores: bool = False) -> tuple[str, Score]:
        """The report, and the score against the bag's own truth."""
        outputs = {"out": self.out, "csv": self.csv, "events": self.events}
        specs = replay_nodes(
            self.bag, self.parameters, others=False, save_walls=self.save_walls, **outputs
        )
        # A stage that runs ahead does so in another process, which saves nothing.
        player, report = run_nodes(specs, two_cores=two_cores and not self.save_walls)
        assert isinstance(player, BagPlayer)
        return report, player.results.score


@dataclass(frozen=True)
class _Outcome:
    report: str = ""
    error: str = ""
    warnings: tuple[str, ...] = ()
    score: Score = Score()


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
    parser.add_argument(
        "--events",
        default="",
        metavar="FILE",
        help="The CSV file for the births, sightings, warnings and faults. With several bags, each "
        "bag's name is added to its name.",
    )
    parser.add_argument(
        "--save-walls",
        default="",
        metavar="FILE",
        help="The wall map to which the drive's sure walls are added, for the parameter saved_walls. "
        "With several bags, each bag's name is added to its name.",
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
    if arguments.jobs < 1:
        raise InputError("--jobs must be at least 1")
    jobs = _plan(arguments)
    _refuse_overwriting(jobs)
    failures = 0
    if len(jobs) == 1 and not arguments.cluster:
        report, _ = jobs[0].replay(two_cores=arguments.jobs > 1 and has_spare_core())
        has_table = "-" in (arguments.csv, arguments.events)
        print(printable_lines(report), file=sys.stderr if has_table else sys.stdout)
        return 0
    outcomes = (
        _on_cluster(jobs, arguments.cluster)
        if arguments.cluster
        else _on_cores(jobs, arguments.jobs)
    )
    scores = []
    with closing(outcomes):
        for name, outcome in zip(arguments.bags, outcomes, strict=True):
            for warning in outcome.warnings:
                log.warning("%s: %s", name, warning)
            if outcome.error:
                print_error(outcome.error)
                failures += 1
            else:
                print(f"== {printable(name)}\n{outcome.report}", flush=True)
                scores += [outcome.score] if outcome.score.frames else []
    if len(scores) > 1:
        print(f"== all {len(scores)} drives with a truth\n{format_score(Score.total(scores))}")
    return 2 if failures else 0


def _plan(arguments: argparse.Namespace) -> list[_Job]:
    """Paths are made absolute for the workers' sake, and bags of one name are told apart."""
    tables = (arguments.csv, arguments.events)
    if tables == ("-", "-"):
        raise InputError("the tracks and the events cannot share standard output")
    if arguments.save_walls == "-":
        raise InputError("--save-walls needs a file, since it adds to what that holds")
    named = (*tables, arguments.save_walls)
    if len(arguments.bags) == 1 and not arguments.cluster:
        return [_Job(arguments.bags[0], arguments.params, arguments.out, *named)]
    if "-" in tables:
        rows = "tracks" if arguments.csv == "-" else "events"
        raise InputError(f"the {rows} of several bags cannot share standard output")
    out = Path(arguments.out).absolute()
    parameters = arguments.params and str(Path(arguments.params).absolute())
    jobs, taken = [], set()
    for bag in map(Path, arguments.bags):
        name = resolved(bag).stem
        while name in taken:
            name += "_"
        taken.add(name)
        if len(arguments.bags) == 1:
            name = ""
        files = (table and _table_of(table, name) for table in named)
        jobs.append(_Job(str(bag.absolute()), parameters, str(out / name), *files))
    return jobs


def _table_of(table: str, bag_name: str) -> str:
    """The absolute path of one bag's table."""
    path = Path(table).absolute()
    return str(path.with_stem(f"{path.stem}_{bag_name}") if bag_name else path)


def _refuse_overwriting(jobs: list[_Job]) -> None:
    """The jobs are checked together, since one bag's result could land on another's input."""
    results = [Path(job.out, "result") for job in jobs if job.out]
    pictures = [result.with_name("scene.png") for result in results]
    result_folders = set(map(resolved, results))
    for job in jobs:
        bag = resolved(job.bag)
        if result_folders & {bag, bag.parent}:
            raise InputError(f"{job.bag}: the result would replace this bag; choose another --out")
    note_inputs([jobs[0].parameters, *(job.bag for job in jobs)])
    note_parameter_file(jobs[0].parameters)
    reserve_outputs([*results, *pictures])
    reserve_outputs(file for result in results for file in bag_files(result))
    reserve_files(table for job in jobs for table in (job.csv, job.events, job.save_walls))


def _on_cores(jobs: list[_Job], count: int) -> Generator[_Outcome, None, None]:
    """A process for each bag, so that even one that is killed takes no other with it."""
    with closing(in_processes(_attempt_alone, jobs, count)) as outcomes:
        for job, outcome in zip(jobs, outcomes, strict=True):
            yield outcome or _Outcome(error=f"{job.bag}: its process died")


def _on_cluster(jobs: list[_Job], address: str) -> Generator[_Outcome, None, None]:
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


def _attempt_alone(job: _Job) -> _Outcome:
    """In a process that shares the command's terminal."""
    with escaping_warnings():
        return _attempt(job)


def _attempt(job: _Job) -> _Outcome:
    with _warnings() as texts:
        try:
            report, score = job.replay()
        except Exception as failure:  # Whatever is wrong with one bag, the others go on.
            cause = (
                " ".join(str(failure).split()) if isinstance(failure, NlosError) else repr(failure)
            )
            error = cause if job.bag in cause else f"{job.bag}: {cause}"
            return _Outcome(error=error, warnings=tuple(texts))
    return _Outcome(report, warnings=tuple(texts), score=score)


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
