"""Progress appears while the work itself is silent."""

import time

from mdp_exp.cli import common


def test_quick_work_shows_nothing(capsys):
    with common.progress_line() as progress:
        progress("sweep 1")
    assert capsys.readouterr().err == ""


def test_the_latest_line_is_shown_once_during_a_silent_step(capsys, monkeypatch):
    monkeypatch.setattr(common, "_QUIET_SECONDS", 0.2)
    seen = ""
    with common.progress_line() as progress:
        progress("sweep 1")
        progress("sweep 2")
        while not seen.endswith("\n"):
            time.sleep(0.05)
            seen += capsys.readouterr().err
    assert seen == "sweep 2\n"
