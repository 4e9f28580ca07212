"""The built-in model, one of the cases that Huggins and Olsen study. models/bracket.toml explains it."""

from typing import Any

EXAMPLE: dict[str, Any] = {
    "name": "Engine bracket",
    "discount": 0.99,
    "demand": {"distribution": "normal", "mean": 25, "sd": 5, "max": 50},
    "holding": {"unit": 0.05},
    "regular": {"fixed": 200, "unit": 10},
    "expedite": [{"name": "overtime", "kind": "rush", "fixed": 250, "unit": 10.1}],
}
