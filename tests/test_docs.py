"""The README and the manual run, page by page in an empty folder, and print what they show."""

import re
from pathlib import Path

import manual
import matplotlib
import pytest
from matplotlib import pyplot

import kdd_fast as kdd

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    monkeypatch.setattr(pyplot, "show", lambda: None)
    outputs = list(manual.outputs(page))
    pyplot.close("all")
    wrong = [
        f"{page.name}:{line} shows\n{shown}\nbut the example prints\n{printed}"
        for line, shown, printed in outputs
        if not manual.agree(shown, printed)
    ]
    if wrong:
        pytest.fail("\n".join(wrong), pytrace=False)


def links(page):
    return [link for link in re.findall(r"\]\(([^) ]+)\)", page.read_text("utf-8")) if "://" not in link]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.is_file(), link
        assert not anchor or anchor in anchors(target), link


def test_the_indexes_are_whole():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(links(PAGES[0]))
    assert set(kdd.__all__) <= set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8")))


@pytest.mark.parametrize(
    ("shown", "same"),
    [
        ("R is 2.73 times\nthat: [1.5e-03 12]", True),
        ("R is 2.74 ... [1.4e-03 12]", True),
        ("R is 2.75 times that: [1.5e-03 12]", False),
        ("R is 2.73 times that: [1.5e-03 13]", False),
        ("Q is 2.73 ...", False),
        ("R is 2.73 times", False),
    ],
)
def test_the_comparison(shown, same):
    assert manual.agree(shown, "R is 2.73 times that: [ 1.5e-03  12]\n") == same
