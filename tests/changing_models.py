"""Small seeded models, each kind aimed at one weak spot of changing demand, supply or service."""

import random


def table(rng, most=2):
    weights = [rng.randint(0, 3) for _ in range(most)] + [rng.randint(1, 3)]
    weights[0] += 1
    return {"values": list(range(most + 1)), "probabilities": [weight / sum(weights) for weight in weights]}


ZERO = {"values": [0], "probabilities": [1]}
LOST = {"name": "lost", "kind": "penalty", "unit": 7}


def base(rng, waits=None, lead_times=(0, 0, 1), discounts=(0.8, 0.9, 1)):
    model = {
        "discount": rng.choice(discounts),
        "initial_stock": rng.randint(0, 2),
        "demand": {"distribution": "table", **table(rng)},
        "holding": {"unit": rng.uniform(0.6, 1.2)},
        "regular": {"fixed": rng.choice([0, 1.5, 3]), "unit": rng.uniform(1, 2), "lead_time": rng.choice(lead_times)},
    }
    if rng.random() < 0.5 if waits is None else waits:
        return model | {"backorder": {"unit": rng.uniform(2, 5), "fixed": rng.choice([0, 0, 1])}}
    rush = {"name": "overtime", "kind": "rush", "fixed": rng.uniform(0, 3), "unit": rng.uniform(2.5, 4)}
    return model | {"expedite": rng.choice([[LOST], [rush], [LOST, rush | {"capacity": 1}]])}


def changing(rng, model, kinds=("season", "forecast", "regime")):
    kind = rng.choice(kinds)
    if kind == "regime":
        stay = rng.uniform(0.5, 0.9)
        model["demand"]["regime"] = [
            {"name": "calm", **rng.choice([ZERO, table(rng, 1)]), "next": {"calm": stay, "busy": 1 - stay}},
            {"name": "busy", **table(rng), "next": {"calm": 0.4, "busy": 0.6}},
        ]
        model["demand"]["initial_regime"] = rng.choice(["calm", "busy"])
    else:
        model["demand"][kind] = rng.sample([table(rng, 3), rng.choice([ZERO, {}]), table(rng, 1)], 3)
    return model


def finite(rng, model, most_salvage=0.9):
    return model | {"periods": rng.randint(2, 4), "salvage": rng.uniform(0, most_salvage)}


def max_stock(rng):
    model = changing(rng, base(rng)) | {"max_stock": rng.randint(2, 4)}
    return finite(rng, model) if rng.random() < 0.4 else model


def salvage_on_a_backlog(rng):
    model = finite(rng, changing(rng, base(rng, waits=True, lead_times=(0, 1, 2))))
    model["backorder"]["unit"] = rng.uniform(0, 1)
    return model | {"initial_stock": rng.randint(-3, 6)}


def salvage_above_the_price(rng):
    model = finite(rng, changing(rng, base(rng))) | {"salvage": rng.uniform(2, 2.4), "initial_stock": rng.randint(0, 3)}
    way = rng.choice(["capacity", "max_stock", "holding"])
    if way == "capacity":
        model["regular"]["capacity"] = 2
    elif way == "max_stock":
        model |= {"max_stock": 4, "salvage": rng.uniform(2, 9)}
    else:
        model["regular"]["lead_time"], model["holding"]["unit"] = 0, 1.5
    return model


def fill_rate(rng):
    model = changing(rng, base(rng)) | {"constraint": [{"metric": "fill_rate", "min": rng.uniform(0.8, 0.99)}]}
    return finite(rng, model) if rng.random() < 0.4 else model


def cycle_service(rng):
    waits = rng.random() < 0.5
    model = base(rng, waits, (0, 1, 2) if waits else (1,))
    model = changing(rng, model) if rng.random() < 0.7 else model
    model |= {"constraint": [{"metric": "cycle_service", "min": rng.uniform(0.7, 0.98)}], "max_stock": 6}
    return finite(rng, model) if rng.random() < 0.3 else model


def three_suppliers(rng):
    model = base(rng, lead_times=(0, 1, 2))
    model["regular"]["capacity"] = rng.choice([1, 2])
    model["supplier"] = [
        {"name": "air", "unit": rng.uniform(2, 3), "fixed": rng.choice([0, 1]), "lead_time": rng.randint(0, 1)},
        {"name": "sea", "unit": rng.uniform(0.3, 1), "lead_time": 2, "capacity": 2, "multiple": rng.randint(1, 2)},
    ]
    model["supplier"][1]["every"] = rng.choice([1, 1, 2])
    return finite(rng, model, 0.3) if rng.random() < 0.3 else model


def regimes_with_every(rng):
    model = changing(rng, base(rng), ["regime"])
    model["regular"]["every"] = rng.randint(2, 3)
    return finite(rng, model) if rng.random() < 0.3 else model


def advance(rng):
    model = base(rng, lead_times=(1, 2))
    chase = {"name": "chase", "kind": "advance", "fixed": rng.choice([0, 0.5]), "unit": rng.uniform(0.1, 1.5)}
    model["expedite"] = [*model.get("expedite", []), chase | rng.choice([{}, {"capacity": 1}, {"multiple": 2}])]
    model = changing(rng, model) if model["regular"]["lead_time"] == 1 else model
    return finite(rng, model) if rng.random() < 0.3 else model


def price_breaks(rng):
    model = changing(rng, base(rng))
    breaks = [{"at_least": 2, "unit": rng.uniform(1, 4)}, {"at_least": rng.randint(3, 5), "unit": rng.uniform(1, 4)}]
    curve = rng.choice([model["regular"], model["holding"], model.get("backorder", model["regular"])])
    curve["price_breaks"] = breaks
    return finite(rng, model) if rng.random() < 0.4 else model


def forecast_with_average_cost(rng):
    model = changing(rng, base(rng, discounts=[1]), ["season"])
    model["demand"]["forecast"] = [ZERO, table(rng, 3)]
    model["regular"]["every"] = rng.randint(1, 2)
    return model


def capacity_below_the_peak(rng):
    model = base(rng, waits=False)
    model["demand"]["season"] = [ZERO, table(rng, 1), {"values": [3, 4], "probabilities": [0.5, 0.5]}]
    model["regular"]["capacity"] = 2
    if rng.random() < 0.5:
        model["expedite"] = [{"name": "overtime", "kind": "rush", "unit": 4, "capacity": rng.randint(0, 1)}]
    return finite(rng, model) if rng.random() < 0.3 else model


def no_demand(rng):
    model = finite(rng, base(rng, lead_times=(0, 1, 2)))
    model["demand"]["season"] = [ZERO]
    if rng.random() < 0.3:
        model["constraint"] = [{"metric": "fill_rate", "min": 0.9}]
    return model | {"initial_stock": rng.randint(-3 if "backorder" in model else 0, 3)}


def lead_time_past_the_horizon(rng):
    model = changing(rng, base(rng, lead_times=(2, 3))) | {"periods": rng.randint(1, 2), "salvage": rng.uniform(0, 3)}
    model["regular"]["capacity"] = 2
    return model


KINDS = [
    max_stock,
    salvage_on_a_backlog,
    salvage_above_the_price,
    fill_rate,
    cycle_service,
    three_suppliers,
    regimes_with_every,
    advance,
    price_breaks,
    forecast_with_average_cost,
    capacity_below_the_peak,
    no_demand,
    lead_time_past_the_horizon,
]


def model_of(kind, seed):
    return kind(random.Random(f"{kind.__name__} {seed}"))
