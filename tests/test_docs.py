"""The examples and the code in the docs run, and their links lead somewhere."""

import re
import runpy
import shlex
import shutil

import pytest

from tests.support import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("models", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"^```(python|console)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for command, shown in re.findall(r"^\$ mdp-exp (.*)\n((?:[^$].*\n|\n)*)", code, re.MULTILINE):
            done = run(*shlex.split(command, comments=True))
            assert done.status == 0, done.err
            assert [line for line in shown.splitlines() if line.rstrip(" …") not in done.out + done.err] == []
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_example(script, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [str(script)])
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as stop:
        assert not stop.code  # noqa: PT017
    assert capsys.readouterr().out.strip()
