"""The parts of the package that repeat each other agree."""

import re
import runpy
from pathlib import Path

from nlos_perception.stages.graph import STAGES

ROOT = Path(__file__).resolve().parents[1]


def test_the_reference_page_is_not_stale():
    tool = runpy.run_path(str(ROOT / "tools/reference.py"))
    assert tool["PATH"].read_text(encoding="utf-8") == tool["page"](), "run tools/reference.py"


def test_every_stage_has_an_executable():
    listed = re.search(r"foreach\(node\s([^)]*)\)", (ROOT / "CMakeLists.txt").read_text())
    assert sorted(listed[1].split()) == sorted(STAGES)


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [
        (page, link)
        for page in pages
        for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []
