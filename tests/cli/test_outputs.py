"""No verb writes over a file that it reads."""

import pytest

from tests.support import ROOT, run


@pytest.mark.parametrize(
    "verb", ["export", "solve --report", "verify --certificate", "simulate --trace", "sweep --vary discount=0.9 --out"]
)
def test_the_history_that_a_model_names_is_kept(tmp_path, verb):
    sales = tmp_path / ("sales.html" if "--report" in verb else "sales.csv")
    model, text = tmp_path / "model.toml", "Item,W1,W2,W3\nA,3,5,4\n"
    sales.write_text(text)
    model.write_text((ROOT / "models/costs.toml").read_text() + f'[demand]\nhistory = "{sales.name}"\n')
    name, *flags = verb.split()
    assert "also an input" in run(name, model, *flags, sales).err
    assert sales.read_text() == text
