"""The examples and the code in the docs run, and their links lead somewhere."""

import re

import pytest

from tests.support import ROOT, run_example, run_page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def missing_lines(shown, printed):
    return [line for line in shown.splitlines() if line.rstrip(" …") not in printed]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path):
    run_page(page, ROOT, tmp_path, missing_lines)
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_example(script, tmp_path):
    run_example(script, tmp_path)
