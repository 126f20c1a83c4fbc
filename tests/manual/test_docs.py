"""Runs the examples of the README, the manual and the docstrings, each page in an empty folder."""

import doctest
import importlib
import re

import pytest

import spinjax as sj
from tests.manual.pages import BLOCK, PAGES, TUTORIALS, pictures_of, run_page
from tests.support.paths import ROOT


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore::spinjax.SpinjaxWarning")
@each([pytest.param(page, marks=pytest.mark.slow) if page.stem == "paper" else page for page in PAGES])
def test_the_examples_run(page, folder):
    run_page(page)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*the response is not symmetric in offset")
@each(TUTORIALS)
def test_a_tutorial_runs_and_shows_what_it_makes(page, folder):
    def shown(text):
        """The printed digits vary with the machine, so the tutorials assert what matters of them."""
        blocks = BLOCK.findall(text)
        return [bool(code) if note == "output" else code for note, _, code in blocks]

    assert shown(run_page(page)) == shown(page.read_text(encoding="utf-8"))
    assert pictures_of(page)
    assert [name for name in pictures_of(page) if not (folder / name).exists()] == []


@each(PAGES + TUTORIALS)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in sj.__all__ if f"`{name}`" not in manual] == ["__version__"]
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(sj.__all__) - set(re.findall(r"(?m)^\.\. auto\w+:: (?:spinjax\.)?(\w+)", reference)) == {
        "__version__"
    }


def test_the_changelog_begins_with_this_version():
    assert (
        re.search(r"(?m)^## (.*)", (ROOT / "CHANGELOG.md").read_text(encoding="utf-8"))[1] == sj.__version__
    )


def test_docstring_examples():
    paths = [path for path in (ROOT / "spinjax").rglob("*.py") if ">>>" in path.read_text(encoding="utf-8")]
    assert paths
    for path in paths:
        module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
        assert not doctest.testmod(module).failed
