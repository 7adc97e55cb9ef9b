"""The parts of the package that repeat each other agree."""

import re
import runpy
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def test_the_reference_page_is_not_stale():
    tool = runpy.run_path(str(ROOT / "tools/reference.py"))
    assert tool["PATH"].read_text(encoding="utf-8") == tool["page"](), "run tools/reference.py"


def test_every_help_text_is_a_whole_sentence():
    rows = [
        line for line in (ROOT / "docs/reference.md").read_text().splitlines() if line[:3] == "| `"
    ]
    meanings = [row.removesuffix(" |").rpartition(" | ")[2] for row in rows]
    assert len(meanings) > 400
    assert [text for text in meanings if not re.fullmatch(r"[A-Z`].* .*[.]", text)] == []


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [
        (page, link)
        for page in pages
        for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def test_the_library_example_prints_what_it_says(capsys):
    (example,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.DOTALL
    )
    exec(example, {})
    assert capsys.readouterr().out == example.rpartition("# ")[2]


def test_the_scene_in_the_manual_runs(nlos, tmp_path):
    (example,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/scenes.md").read_text(), re.DOTALL)
    (tmp_path / "mine.yaml").write_text(example)
    status, report, _ = nlos("demo", tmp_path / "mine.yaml", "--out", tmp_path, "--animate")
    assert status == 0
    assert "runner: tracked" in report
    assert (tmp_path / "scene.gif").exists()


def test_package_xml_names_every_ros_package_that_is_used():
    sources = "".join(
        path.read_text()
        for folder in ("nlos_perception", "launch")
        for path in (ROOT / folder).rglob("*.py")
    )
    used = {*re.findall(r'"(\w+_msgs)/msg/', sources), *re.findall(r'package="(\w+)"', sources)}
    used |= {
        *re.findall(
            r"^\s*(?:from|import) (rcl\w+|launch\w*|\w+_msgs\w*|tf_\w+)\b", sources, re.MULTILINE
        )
    }
    assert len(used) > 10
    assert used <= {*re.findall(r"depend>(\w+)<", (ROOT / "package.xml").read_text())}
