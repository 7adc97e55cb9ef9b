"""The package's version. Its one source is ``package.xml``, from which installers copy it."""

from importlib import metadata
from itertools import chain
from pathlib import Path
from xml.etree import ElementTree

_NAME = "nlos_perception"


def package_version() -> str:
    """The version of the code that is running, even if another copy is installed too."""
    root = Path(__file__).resolve().parents[2]
    if (root / "package.xml").is_file():
        manifest = ElementTree.parse(root / "package.xml")
        if manifest.findtext("name") == _NAME:
            return manifest.findtext("version", "unknown")
    beside = metadata.distributions(name=_NAME, path=[str(root)])
    anywhere = metadata.distributions(name=_NAME)
    return next((each.version for each in chain(beside, anywhere)), "unknown")
