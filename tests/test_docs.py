"""Runs the manual's examples, and follows its links."""

import re
import runpy
import textwrap
import tomllib
import traceback
from pathlib import Path
from urllib.parse import unquote, urlsplit

import matplotlib.pyplot as plt
import pytest

import pl_sparse as ps

ROOT = Path(__file__).parents[1]
MANUAL = sorted(set(ROOT.glob("docs/**/*.md")) - set(ROOT.glob("docs/generated/**/*.md")))
PAGES = [ROOT / "README.md", *MANUAL]

FENCED = re.compile(r"^ *(`{3,})(?P<language>\w*).*\n(?P<code>(?:.*\n)*?) *\1 *$", re.MULTILINE)
INLINE_CODE = re.compile(r"`[^`]*`")
LINK = re.compile(r"""(?:\]\(|^\[[^\]^]+\]: +|\b(?:src|href)=")([^\s)"]+)""", re.MULTILINE)
SOURCE_PATH = re.compile(r"`(\w+/(?:\w+/)*(?:\w+\.py)?)`")
HEADING = re.compile(r"^#+ +(.+)$", re.MULTILINE)


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    """The page's Python blocks, compiled so that a traceback names the line on the page."""
    text = text_of(page)
    return [
        compile(
            "\n" * text.count("\n", 0, block.start("code")) + textwrap.dedent(block["code"]),
            str(page),
            "exec",
        )
        for block in FENCED.finditer(text)
        if block["language"] == "python"
    ]


def run_examples(page):
    namespace = {"__name__": "__main__"}
    for example in examples(page):
        exec(example, namespace)


def anchors(page):
    """The names that GitHub gives to the page's headings."""
    headings = HEADING.findall(FENCED.sub("", text_of(page)))
    return {re.sub(r"[^\w\- ]", "", title.strip().lower()).replace(" ", "-") for title in headings}


def broken_links(page):
    broken = []
    for link in LINK.findall(INLINE_CODE.sub("", FENCED.sub("", text_of(page)))):
        parts = urlsplit(link)
        if parts.scheme or parts.netloc:
            continue
        target = page.parent / unquote(parts.path) if parts.path else page
        has_anchor = parts.fragment and target.suffix == ".md"
        if not target.exists() or (has_anchor and unquote(parts.fragment) not in anchors(target)):
            broken.append(link)
    return broken


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in text_of(page)], ids=name_of
)
def test_examples_run(page, tmp_path, monkeypatch):
    assert len(examples(page)) == text_of(page).count("```python"), "A block is not closed."
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    monkeypatch.setattr(plt, "show", lambda: None)
    try:
        run_examples(page)
    finally:
        plt.close("all")


@pytest.mark.parametrize("page", [*PAGES, ROOT / "demos" / "README.md"], ids=name_of)
def test_relative_links_resolve(page):
    assert broken_links(page) == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_source_paths_exist(page):
    roots = ROOT, ROOT / "pl_sparse", *(ROOT / "pl_sparse").iterdir()
    paths = SOURCE_PATH.findall(text_of(page))
    assert [path for path in paths if not any((root / path).exists() for root in roots)] == []


def test_the_front_page_links_to_every_page():
    front = ROOT / "docs" / "index.md"
    linked = {(front.parent / link).resolve() for link in LINK.findall(text_of(front))}
    assert set(MANUAL) - linked == {front}


def test_the_api_page_is_current_and_whole():
    tool = runpy.run_path(ROOT / "docs" / "_tools" / "api_page.py")
    assert tool["page"]() == text_of(tool["PAGE"]), "Run python docs/_tools/api_page.py."
    names = {*ps.__all__, *(f"learners.{name}" for name in dir(ps.learners))} - {"learners"}
    assert {name.lower().replace(".", "") for name in names} <= anchors(tool["PAGE"])


def test_the_citation_agrees_with_the_package():
    project = tomllib.loads(text_of(ROOT / "pyproject.toml"))["project"]
    lines = text_of(ROOT / "CITATION.cff").splitlines()
    assert {f"{key}: {project[key]}" for key in ("version", "license")} <= set(lines)


def test_a_failing_example_is_reported_at_its_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nx = 0\n```\n```text\nnot code\n```\n- a\n  ```python\n  1 / x\n  ```"
    )
    with pytest.raises(ZeroDivisionError) as caught:
        run_examples(page)
    assert list(traceback.walk_tb(caught.tb))[-1][1] == 9


def test_missing_files_and_headings_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "## The `ps.fit` call\n"
        "[a](page.md#the-psfit-call) [b](https://example.org/b.md) `c[0](code)`\n"
        '[d](#gone) ![e](gone.png) <img src="lost.png">\n'
        "[f]: gone.md\n"
    )
    assert broken_links(page) == ["#gone", "gone.png", "lost.png", "gone.md"]
