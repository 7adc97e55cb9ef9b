"""What is missing from a bag, in words."""

from collections.abc import Mapping, Sequence

from nlos_perception.io.bags.storage import Hole, Storage

_MAX_NAMED = 5


def damage_in(storages: Sequence[Storage]) -> list[str]:
    """A line for each fault of each file. Times count from the bag's first message."""
    start = min((block.first_time for each in storages for block in each.blocks), default=0)
    return [f"{each.name} {fault}" for each in storages for fault in _faults(each, start)]


def count_differences(stated: Mapping[str, int], found: Mapping[str, int], by: str) -> list[str]:
    """A line about the topics whose messages are not as many as ``by`` says, if there are any."""
    differences = [
        f"{topic} has {found.get(topic, 0)} messages instead of {count}"
        for topic, count in stated.items()
        if found.get(topic, 0) != count
    ]
    return [f"the counts differ from {by}: {_listed(differences)}"] if differences else []


def _faults(storage: Storage, start: int) -> list[str]:
    faults = []
    holes = storage.holes
    if not storage.finished:
        holes = [hole for hole in holes if hole.before is not None]
    if holes:
        places = _listed([_place(hole, start) for hole in holes])
        faults.append(f"is damaged {places}; whatever was recorded there is lost")
    if not storage.finished and storage.blocks:
        end = max(block.last_time for block in storage.blocks)
        faults.append(
            "was cut short or never closed; whatever was recorded in it after "
            f"{(end - start) * 1e-9:.1f} s is lost"
        )
    elif not storage.finished:
        faults.append("was cut short before its first whole message")
    unknown = sum(count for key, count in storage.counts.items() if key not in storage.channels)
    if unknown:
        faults.append(f"has {unknown} messages that are lost, because their topic's record is")
    return faults


def _place(hole: Hole, start: int) -> str:
    if hole.after is None:
        return "throughout" if hole.before is None else "at its start"
    after = (hole.after - start) * 1e-9
    if hole.before is None:
        return f"after {after:.1f} s"
    return f"from {after:.1f} to {(hole.before - start) * 1e-9:.1f} s"


def _listed(items: list[str]) -> str:
    more = len(items) - _MAX_NAMED
    return ", ".join(items[:_MAX_NAMED]) + (f", and {more} more" if more > 0 else "")
