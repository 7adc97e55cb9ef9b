"""The health of the sources, and of the whole."""

from dataclasses import asdict
from typing import Any

from nlos_perception.core.errors import InputError
from nlos_perception.core.status import SEVERITY, SourceStatus, SourceStatuses, Status
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import Fields, copy_fields, decode_header, encode_header

MAX_SOURCES = 500
_SOURCE = "name topic kind state fault reason"
_STATUS = "state trustworthy reason"


def encode_source_statuses(report: SourceStatuses) -> Fields:
    sources = [asdict(source) for source in report.sources]
    return {"header": encode_header(report), "node": report.node, "sources": sources}


def decode_source_statuses(message: Any) -> SourceStatuses:
    stamp, frame = decode_header(message)
    return SourceStatuses(stamp, frame, message.node, _decode_sources(message))


def encode_status(status: Status) -> Fields:
    sources = [asdict(source) for source in status.sources]
    return {"header": encode_header(status), **copy_fields(status, _STATUS), "sources": sources}


def decode_status(message: Any) -> Status:
    stamp, frame = decode_header(message)
    return Status(stamp, frame, **copy_fields(message, _STATUS), sources=_decode_sources(message))


def _decode_sources(message: Any) -> tuple[SourceStatus, ...]:
    if len(message.sources) > MAX_SOURCES:
        raise InputError(f"a status has more than the limit of {MAX_SOURCES} sources")
    sources = tuple(SourceStatus(**copy_fields(item, _SOURCE)) for item in message.sources)
    if any(source.state not in SEVERITY for source in sources):
        raise InputError(f"a source's state is none of {', '.join(SEVERITY)}")
    return sources


SOURCE_STATUS_CODEC = Codec(
    "nlos_perception/msg/SourceStatusArray", encode_source_statuses, decode_source_statuses
)
STATUS_CODEC = Codec("nlos_perception/msg/Status", encode_status, decode_status)
