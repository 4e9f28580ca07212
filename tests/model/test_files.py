"""Model files as people save them."""

import json
import random

import pytest

import mdp_exp
from mdp_exp import ModelError
from tests.support import ROOT, SMALL, small

pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")

TEXT = (ROOT / "models" / "bracket.toml").read_text(encoding="utf-8")
PLAIN = "\n".join(line.split("#")[0] for line in TEXT.splitlines()).replace("Engine bracket", "Stütze €")


def test_the_built_in_model_is_the_bracket_file():
    assert mdp_exp.load() == mdp_exp.load(ROOT / "models" / "bracket.toml")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_encodings(tmp_path, suffix, encoding, newline):
    expected = mdp_exp.load(None, {"name": "Stütze €"})
    text = PLAIN if suffix == "toml" else json.dumps(expected.to_dict(), indent=1, ensure_ascii=False)
    (path := tmp_path / f"model.{suffix}").write_bytes(text.replace("\n", newline).encode(encoding))
    assert mdp_exp.load(path) == expected


def test_a_guessed_code_page_draws_a_warning(tmp_path):
    (path := tmp_path / "model.toml").write_text(PLAIN.replace("Stütze €", "Ось"), encoding="cp1251")
    with pytest.warns(UserWarning, match="save it as UTF-8"):
        mdp_exp.load(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name = 'a'\ndiscount = 0,99\n", r"(?s)line 2.*decimal point"),
        ("\n\nname = “a”\n", r"(?s)line 3.*straight quotes"),
        ('{\n"discount" 0.9}', "line 2"),
        ('{"name": "a", "name": "b"}', "twice"),
        ('{"a":' + "[" * 100_000, "nested"),
        ("", "demand is missing"),
    ],
    ids=range(6),
)
def test_syntax_errors(tmp_path, text, words):
    (path := tmp_path / "model.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ModelError, match=words):
        mdp_exp.load(path)


@pytest.mark.parametrize(
    "key", ["overtime.unit", "expedite.overtime.unit", "expedite.0.unit", "expedite[0].unit", "expedite.unit"]
)
def test_ways_to_name_a_mode(key):
    assert small({key: 3}).expedite[0].unit == 3
    assert SMALL["expedite"][0]["unit"] == 2.1


def test_a_key_that_could_mean_two_modes_is_refused():
    with pytest.raises(ModelError, match="which entry"):
        mdp_exp.load(ROOT / "models" / "two_modes.toml", {"expedite.unit": 3})


ODD = [None, True, -1, 0, 1, 2, 0.5, 7, 1e-300, 1e300, 10**30, float("inf"), "", "x", [], [1], [[]], {}, {"a": 1}]
KEYS = [
    *(
        "name",
        "discount",
        "initial_stock",
        "max_stock",
        "demand",
        "holding",
        "regular",
        "expedite",
        "backorder",
        "constraint",
    ),
    *(f"demand.{key}" for key in mdp_exp.Demand.model_fields),
    *(f"{table}.{key}" for table in ("regular", "overtime") for key in ("fixed", "unit", "tiers", "table", "capacity")),
    *("regular.minimum", "regular.multiple", "overtime.kind", "overtime.name", "holding.unit", "backorder.unit"),
]


def fuzz(seed):
    """One mangled model: "solved" or "refused". Anything else is a fault."""
    rng = random.Random(seed)
    try:
        solution = mdp_exp.solve(small({rng.choice(KEYS): rng.choice(ODD) for _ in range(rng.randint(1, 2))}))
    except (ModelError, mdp_exp.InfeasibleError):
        return "refused"
    json.dumps(solution.to_dict(), allow_nan=False)
    return "solved" if str(solution) and solution.is_optimal else solution.status


def test_mangled_values_give_a_result_or_a_clear_error():
    assert {fuzz(seed) for seed in range(400)} == {"solved", "refused"}


def test_mangled_bytes_give_a_model_or_a_clear_error(tmp_path):
    rng, path, refused = random.Random(1), tmp_path / "model.toml", 0
    for _ in range(300):
        data = bytearray(TEXT.encode(rng.choice(["utf-8", "utf-16"])))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.randrange(3)] = rng.randbytes(rng.randrange(3))
        path.write_bytes(data)
        try:
            mdp_exp.load(path)
        except ModelError:
            refused += 1
    assert 0 < refused < 300
