"""The section of a replay's report that says what was read from the bag, and what was not."""

from collections import defaultdict
from collections.abc import Mapping

from nlos_perception.replay.contents import BagContents

_MAX_NAMED = 12  # topics for one reason


def topic_report(contents: BagContents, used: Mapping[str, str], unused: Mapping[str, str]) -> str:
    """``used`` gives each topic's purpose. ``unused`` adds to the reasons that the contents know."""
    bag = contents.bag
    lines = ["topics used:"]
    for name in sorted(used):
        messages = "1 message" if bag.counts[name] == 1 else f"{bag.counts[name]} messages"
        lines.append(f"  {name}: {used[name]}, {messages}")
    by_reason = defaultdict(list)
    for name in sorted(bag.types.keys() - used.keys()):
        by_reason[unused.get(name) or contents.why_unused(name)].append(name)
    if by_reason:
        lines.append("topics not used:")
    for reason, names in by_reason.items():
        more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
        lines.append(f"  {', '.join(names[:_MAX_NAMED])}{more}: {reason}")
    lines += [f"bag: {loss}" for loss in bag.losses]
    return "\n".join(map(_printable, lines))


def _printable(text: str) -> str:
    """A bag's names must not reach the terminal as control characters."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
