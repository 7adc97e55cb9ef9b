"""What the benchmarks share. Import this first: it holds the linear algebra to one thread."""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[variable] = "1"
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT)]
DATA = Path(os.environ.get("NLOS_TEST_DATA", ROOT.parent / "shared" / "data"))


def run(description, sections, trials):
    """Run the named sections of a benchmark, or all; each is called with the number of trials."""
    named = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(named)}")
    parser.add_argument("--trials", type=int, default=trials)
    arguments = parser.parse_args()
    for name in arguments.sections or named:
        print(f"\n## {name}: {named[name].__doc__.splitlines()[0]}\n", flush=True)
        named[name](arguments.trials)


def in_parallel(function, items):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(function, items))


def call(job):
    return job()


def table(*headings):
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def timed(function, *arguments):
    """The function's result, and the seconds that it took."""
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start
