"""Links between the pages, and mentions of pages in the code, lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Each local link's file and anchor."""
    targets = re.findall(r'(?:\]\(|src=")([^)"]+)', prose(page))
    parts = (target.partition("#") for target in targets if "://" not in target)
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in parts]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_anchors_hold(page):
    broken = [(to, at) for to, at in links(page) if not to.exists() or (at and at not in anchors(to))]
    assert broken == []


def test_the_contents_lead_to_every_page():
    contents = ROOT / "docs" / "README.md"
    assert set(PAGES[1:]) - {contents} <= {to for to, _ in links(contents)}


def test_pages_that_the_code_names_exist():
    folders = ("spade_cli", "training", "benchmarks", "docs")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*.?pp")]
    files += [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    texts = (
        path.read_text(encoding="utf-8") for path in [*files, ROOT / "Makefile", ROOT / "pyproject.toml"]
    )
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named and [name for name in named if not (ROOT / name).exists()] == []
