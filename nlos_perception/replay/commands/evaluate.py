"""Score the tracks and warnings of replays against the truth."""

import argparse
import json
import math
from pathlib import Path

from nlos_perception.cli.terminal import print_error
from nlos_perception.core.errors import InputError, NlosError, printable
from nlos_perception.evaluation.matching import LabelledRegion
from nlos_perception.evaluation.report import as_json, format_score
from nlos_perception.evaluation.score import Score
from nlos_perception.evaluation.stored_results import score_result
from nlos_perception.io.bags.folder import is_bag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "results",
        nargs="+",
        metavar="RESULT",
        help="Each is a folder that nlos replay --out wrote, for one bag or for several.",
    )
    parser.add_argument(
        "--truth",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="A bag with the truth or a CSV table, one for each drive. It may also be one folder that "
        "has NAME.truth.csv, NAME.csv or the bag NAME for each drive. By default it is the truth that "
        "the replay recorded.",
    )
    parser.add_argument(
        "--start",
        type=float,
        default=0.0,
        metavar="SECONDS",
        help="Score from this long after each drive's start.",
    )
    parser.add_argument(
        "--end",
        type=float,
        default=math.inf,
        metavar="SECONDS",
        help="Score up to this long after each drive's start.",
    )
    parser.add_argument(
        "--max-range",
        type=float,
        default=math.inf,
        metavar="METRES",
        help="The truth is complete only up to this far from the front bumper.",
    )
    parser.add_argument(
        "--max-azimuth-deg",
        type=float,
        default=180.0,
        metavar="DEGREES",
        help="The truth is complete only up to this angle to each side of straight ahead.",
    )
    parser.add_argument("--json", action="store_true", help="Print the scores as JSON.")


def run(arguments: argparse.Namespace) -> int:
    if not 0 <= arguments.start < arguments.end:
        raise InputError("--start must be at least 0, and less than --end")
    if not (arguments.max_range > 0 and arguments.max_azimuth_deg > 0):
        raise InputError("--max-range and --max-azimuth-deg must be above 0")
    region = LabelledRegion(arguments.max_range, math.radians(arguments.max_azimuth_deg))
    drives = [drive for name in arguments.results for drive in _drives(Path(name))]
    truths = _truths(drives, [Path(name) for name in arguments.truth])
    scores: dict[str, Score] = {}
    for (name, bag), truth in zip(drives, truths, strict=True):
        try:
            truth_path = _truth_in(truth, name) if truth and _is_collection(truth) else truth
            score = score_result(bag, truth_path, arguments.start, arguments.end, region)
        except (NlosError, OSError) as error:  # Whatever is wrong with one drive, the others go on.
            print_error(str(error))
        else:
            scores[name if name not in scores else str(bag)] = score
    if scores:
        print(json.dumps(as_json(scores), indent=2) if arguments.json else _text(scores))
    return 0 if len(scores) == len(drives) else 2


def _drives(path: Path) -> list[tuple[str, Path]]:
    """The name and the result bag of each drive."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder")
    if (path / "result").is_dir():
        return [(path.resolve().name, path / "result")]
    if is_bag(path):
        named = path.resolve().parent if path.name == "result" else path
        return [(named.stem, path)]
    inside = sorted(each for each in path.glob("*/result") if each.is_dir())
    if not inside:
        raise InputError(f"{path}: it holds no result of nlos replay --out")
    return [(each.parent.name, each) for each in inside]


def _truths(drives: list[tuple[str, Path]], given: list[Path]) -> list[Path | None]:
    if not given:
        return [None] * len(drives)
    if len(given) == 1 and _is_collection(given[0]):
        return [given[0]] * len(drives)
    if len(given) != len(drives):
        raise InputError(
            f"there are {len(drives)} drives and {len(given)} after --truth; give one for each drive, "
            "or one folder that holds them all"
        )
    return list(given)


def _is_collection(path: Path) -> bool:
    return path.is_dir() and not is_bag(path)


def _truth_in(folder: Path, name: str) -> Path:
    for path in (folder / f"{name}.truth.csv", folder / f"{name}.csv", folder / name):
        if path.exists():
            return path
    raise InputError(f"{folder}: it has no {name}.truth.csv, no {name}.csv and no bag {name}")


def _text(scores: dict[str, Score]) -> str:
    if len(scores) == 1:
        return format_score(*scores.values())
    parts = [f"== {printable(name)}\n{format_score(score)}" for name, score in scores.items()]
    total = format_score(Score.total(list(scores.values())))
    return "\n".join([*parts, f"== all {len(scores)} drives\n{total}"])
