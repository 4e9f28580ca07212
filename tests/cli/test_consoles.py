"""Text on a console that is not UTF-8."""

import io
from contextlib import redirect_stderr, redirect_stdout

import pytest

from mdp_exp.cli import main


def printed(encoding, *arguments):
    console = io.TextIOWrapper(io.BytesIO(), encoding=encoding, write_through=True)
    with redirect_stdout(console), redirect_stderr(console), pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    assert not stop.value.code
    return console.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_symbols_are_spelled_out(encoding):
    text = printed(encoding, "solve")
    assert "S~" in text
    assert "?" not in text
    assert "\\" not in text


def test_names_in_other_scripts_stay_distinct(tmp_path):
    (tmp_path / "sales.csv").write_text("Item,W1,W2,W3\n轴,3,5,4\n轮,1,2,1\nGröße,2,2,1\n", encoding="utf-8")
    text = printed("cp1252", "plan", tmp_path / "sales.csv", "--workers", 1)
    assert all(name in text for name in ("\\u8f74", "\\u8f6e", "Größe"))
    assert "?" not in text
