"""The designer's ``site.yaml``, into which the user later enters a survey that must not be lost.

Its last line is a checksum of the rest, by which the designer knows a file that nobody has edited.
"""

import hashlib
from pathlib import Path

from nlos_perception.core.errors import InputError
from nlos_perception.io.overwriting import protecting_inputs
from nlos_perception.io.text import check_version, format_yaml, parse_yaml, read_text
from nlos_perception.metasurface.site import SITE_VERSION, Site

_CHECKSUM = "# nlos design replaces this file only while it has the checksum "


def text_to_write(site: Site, path: Path) -> str | None:
    """The text for the file at ``path``, or None if the user's own text already gives this site.

    Raises `InputError` if writing would lose the user's changes.
    """
    text = _with_checksum(_format(site))
    if not path.is_file():
        return text
    with protecting_inputs():  # A run of its own, since to look at an output makes it no input.
        old_text = read_text(path)
    body, _, _ = old_text.partition(_CHECKSUM)
    if not old_text.strip() or old_text == _with_checksum(body):
        return text
    old_site = _parse(old_text)
    if old_site == site:
        return None
    # The first release wrote no checksum. Its file holds no survey if it has the spec's placement.
    if old_site and old_text == _format(old_site) and old_site.placement == site.placement:
        return text
    raise InputError(
        f"{path}: it has been edited, and may hold a survey; move it away or choose another --out"
    )


def _format(site: Site) -> str:
    return format_yaml(site.to_mapping(), version=SITE_VERSION)


def _with_checksum(body: str) -> str:
    checksum = hashlib.sha256(body.encode()).hexdigest()[:16]
    return f"{body}{_CHECKSUM}{checksum}\n"


def _parse(text: str) -> Site | None:
    try:
        return Site.from_mapping(check_version(parse_yaml(text), SITE_VERSION))
    except InputError:
        return None
