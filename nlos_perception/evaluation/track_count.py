"""How many tracks a run had. It needs no truth."""

from nlos_perception.core.records import Tracks, Warnings


class TrackCount:
    def __init__(self) -> None:
        self._ids: set[int] = set()
        self._hidden: set[int] = set()
        self._warned: set[int] = set()

    def add(self, record: Tracks | Warnings) -> None:
        if isinstance(record, Warnings):
            self._warned.update(warning.track for warning in record.items)
        else:
            self._ids.update(track.id for track in record.items)
            self._hidden.update(track.id for track in record.items if track.hidden)

    def report(self) -> str:
        return (
            f"tracks: {len(self._ids)}, of which {len(self._hidden)} hidden and "
            f"{len(self._warned)} warned of"
        )
