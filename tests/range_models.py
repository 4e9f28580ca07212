"""Seeded models whose optimum often lies far outside a range sized by the newsvendor and the EOQ."""

from functools import partial

import numpy as np

FAMILIES = {"no lead time": 0.70, "backorders alone": 0.12, "lead time 1": 0.15, "lead time 2": 0.03}
# Batches and price breaks stay within these, a third or less of the range that a brute force can afford.
REACH = {"no lead time": 120, "backorders alone": 120, "lead time 1": 42, "lead time 2": 13}
LARGEST_DEMAND = {"no lead time": 24, "backorders alone": 16, "lead time 1": 12, "lead time 2": 5}


def family_of(model):
    lead_time = model["regular"].get("lead_time", 0)
    if lead_time == 0:
        return "no lead time"
    return f"lead time {lead_time}" if model.get("expedite") else "backorders alone"


def only_full_pallets_are_cheap(quantity, pallet, cheap, dear):
    return quantity * (dear if quantity % pallet else cheap)


def loose_units_are_dear(quantity, pallet, cheap, dear):
    return quantity * cheap + quantity % pallet * (dear - cheap)


def all_units_are_cheap_from_a_pallet(quantity, pallet, cheap, dear):
    return quantity * (dear if quantity < pallet else cheap)


def paid_by_the_pallet(quantity, pallet, cheap, dear):
    return min(-(-quantity // pallet) * pallet * cheap, quantity * dear)


PALLET_PRICES = (
    only_full_pallets_are_cheap,
    loose_units_are_dear,
    all_units_are_cheap_from_a_pallet,
    paid_by_the_pallet,
)


def rounded(number, figures=3):
    return float(f"{number:.{figures}g}")


class Draw:
    """The random choices of one model. Curves are scaled to its demand, so that batches are worth a thought."""

    def __init__(self, seed):
        self.rng = np.random.default_rng([seed, 1])
        self.family = self.weighted(FAMILIES)
        self.reach = REACH[self.family]
        self.values, self.probabilities = self.demand(LARGEST_DEMAND[self.family])
        self.mean = float(np.dot(self.values, self.probabilities))
        self.has_backorders = self.family == "backorders alone" or self.chance(0.7)
        self.holding_rate = self.pick(0.05, 0.2, 0.5, 1, 1, 2)
        self.backorder_rate = rounded(self.holding_rate * self.pick(0.02, 0.05, 0.05, 0.1, 0.1, 0.2, 0.2, 0.5, 1, 9))
        self.waiting_rate = min(self.holding_rate, self.backorder_rate if self.has_backorders else np.inf)
        self.batch = self.whole(self.reach // 4, self.reach)
        # What each unit of a batch costs in waiting: a source must be about this much cheaper to be worth using.
        self.break_even = self.waiting_rate * self.batch / (2 * self.mean)
        self.cheap = rounded(self.pick(0.3, 1, 1, 3) * self.break_even + self.pick(0, 1, 2))

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def weighted(self, weights):
        shares = np.array(list(weights.values()))
        return list(weights)[self.rng.choice(len(shares), p=shares / shares.sum())]

    def whole(self, low, high):
        return int(self.rng.integers(low, max(low, high) + 1))

    def dear(self):
        return rounded(self.cheap + self.break_even * self.rng.uniform(1, 3.5))

    def demand(self, largest):
        lump, small = self.whole(max(3, largest // 3), largest), self.whole(1, max(1, largest // 6))
        match self.weighted({"steady": 15, "narrow": 25, "intermittent": 25, "two lumps": 10, "spike": 15, "gaps": 10}):
            case "steady":
                weights = {small: 1}
            case "narrow":
                weights = {units: self.whole(1, 5) for units in range(small - 1, small + 2)}
            case "intermittent":
                weights = {0: self.pick(1, 3, 4, 9, 19), lump: 1}
            case "two lumps":
                weights = {0: self.pick(5, 12, 21), lump // 2: 2, lump // 2 * 2: 1}
            case "spike":
                weights = {0: self.whole(2, 20), 1: self.whole(5, 30), lump: 1}
            case _:
                weights = {self.whole(0, lump): self.whole(1, 6) for _ in range(3)} | {small: 4}
        values = sorted(weights)
        return values, [weights[units] / sum(weights.values()) for units in values]

    def plain_source(self):
        source = {"unit": self.dear()}
        if self.chance(0.25):
            source["fixed"] = rounded(self.break_even * self.batch * self.pick(0.003, 0.02, 0.1))
        return source

    def batch_source(self):
        """Cheap, but only in large quantities."""
        batch, cheap, dear = self.batch, self.cheap, self.dear()
        fixed = rounded(self.break_even * batch * self.rng.uniform(0.3, 1.3))
        kinds = {"capped": 36, "fixed": 4, "minimum": 15, "multiple": 10, "table": 15, "tiers": 7, "function": 13}
        match self.weighted(kinds):
            case "capped":
                return {"fixed": fixed, "unit": cheap, "capacity": self.whole(batch * 2 // 3, self.reach)}
            case "fixed":
                return {"fixed": fixed, "unit": cheap}
            case "minimum":
                source = {"unit": cheap, "minimum": batch}
                return source | self.pick({}, {"capacity": batch}, {"capacity": self.whole(batch, 3 * batch // 2)})
            case "multiple":
                size = max(2, batch // self.pick(1, 1, 2, 3))
                source = {"unit": cheap, "multiple": size}
                return source | self.pick({}, {"capacity": batch}, {"minimum": batch // 2}, {"fixed": fixed / 2})
            case "table":
                totals = [round(dear * units, 4) for units in range(1, batch)]
                return {"table": [*totals, round(cheap * batch, 4), round(cheap * batch + self.pick(cheap, dear), 4)]}
            case "tiers":
                tiers = [{"above": max(1, batch // self.pick(2, 3, 4)), "unit": cheap}]
                return {"unit": dear, "tiers": tiers + self.pick([], [{"above": batch, "unit": rounded(2 * dear)}])}
            case _:
                return {"function": partial(self.pick(*PALLET_PRICES), pallet=batch, cheap=cheap, dear=dear)}

    def tight_source(self):
        """With a capacity near or below mean demand."""
        capacity = max(1, int(self.mean) + self.pick(-1, 0, 0, 1, 1, 2))
        return {"unit": self.cheap, "capacity": capacity} | self.pick({}, {}, {"fixed": rounded(self.break_even)})

    def stepped_penalty(self):
        """Small shortages are cheap and larger ones are not, which no single price per unit describes."""
        unit, cheap_units = self.dear(), self.whole(1, max(1, self.values[-1] // 2))
        step = rounded(self.holding_rate * self.values[-1] ** 2 / self.mean * self.pick(1, 3, 10, 30))
        totals = [unit * units + step * (units > cheap_units) for units in range(1, cheap_units + 3)]
        return {"table": [round(total, 4) for total in totals]}

    def stock_curve(self, rate, shape):
        bend = self.whole(2, self.reach // 2)
        match shape:
            case "flat":
                return {"unit": rate, "tiers": [{"above": bend, "unit": 0}]}
            case "flat table":
                return {"table": [round(rate * min(units, bend), 6) for units in range(1, bend + 2)]}
            case "step":
                step = rate * bend * self.pick(0.5, 2, 10)
                return {"table": [round(rate * units + step * (units > bend), 6) for units in range(1, bend + 3)]}
            case "slower":
                return {"unit": rounded(rate * self.pick(2, 5)), "tiers": [{"above": bend // 2, "unit": rate}]}
            case "faster":
                return {"unit": rate, "tiers": [{"above": bend, "unit": rounded(rate * self.pick(3, 20))}]}
            case "fixed":
                return {"fixed": rounded(rate * self.pick(1, 5, 20)), "unit": rate}
            case _:
                return {"unit": rate}

    def sources(self):
        regular = self.weighted({"batch": 55, "plain": 34, "tight": 11})
        first = {"batch": self.batch_source, "plain": self.plain_source, "tight": self.tight_source}[regular]()
        if self.family == "backorders alone":
            return first | {"lead_time": self.pick(1, 1, 2, 3, 5)}, []
        if self.family == "no lead time" and self.has_backorders and self.chance(0.12):
            return first, []
        modes = []
        if self.chance(0.75 if regular == "plain" and self.has_backorders else 0.15):
            modes.append(self.batch_source() | {"kind": self.pick("rush", "penalty")})
        elif self.chance(0.07):
            modes.append(self.tight_source() | {"unit": self.dear(), "kind": self.pick("rush", "penalty")})
        # Without backorders, most models need a mode that can cover any shortage.
        if not modes or self.chance(0.15 if self.has_backorders else 0.85):
            if self.chance(0.05 if self.has_backorders else 0.45):
                modes.append(self.stepped_penalty() | {"kind": "penalty"})
            else:
                modes.append(self.plain_source() | {"kind": self.pick("rush", "penalty")})
        lead_time = {"lead time 1": 1, "lead time 2": 2}.get(self.family, 0)
        return first | {"lead_time": lead_time}, [mode | {"name": f"mode{at}"} for at, mode in enumerate(modes)]

    def base_stock_metrics(self, lead_time):
        """A base-stock level with its share of short periods and its mean stock, if shortages wait."""
        one_period = np.bincount(self.values, self.probabilities)
        shares = one_period
        for _ in range(lead_time):
            shares = np.convolve(shares, one_period)
        units = np.arange(len(shares))
        level = int(self.pick(*units[(shares > 0) & (np.cumsum(shares) < 0.9999)], max(0, self.values[-1] - 1)))
        return level, shares[units > level].sum(), shares @ np.maximum(level - units, 0)

    def constraints(self, model):
        """Also sets `max_stock` where a bound needs it."""
        lead_time, modes = model["regular"].get("lead_time", 0), model["expedite"]
        source = self.pick("regular", *(mode["name"] for mode in modes))
        any_demand = 1 - self.probabilities[0] * (self.values[0] == 0)
        service = {"metric": "shortage.periods", "max": rounded(any_demand * self.pick(0.02, 0.05, 0.2, 0.5, 0.8))}
        rare_use = {"metric": f"{source}.uses", "max": rounded(self.mean / self.whole(self.reach // 6, self.reach))}
        few_units = {"metric": f"{source}.units", "max": rounded(self.mean * self.pick(0.01, 0.1, 0.5, 0.9))}
        budget = few_units if modes and self.chance(0.6) else rare_use
        level, short, stock = self.base_stock_metrics(lead_time)
        margin = self.pick(0.9, 0.998, 1.002, 1.002, 1.02, 1.2)
        marginal_service = {"metric": "shortage.periods", "max": rounded(short * margin, 6)}
        kinds = {"service": 30, "units short": 14, "budget": 16, "both": 12, "stock": 4, "edge": 9, "room": 8, "min": 7}
        match self.weighted(kinds):
            case "service":
                return [service]
            case "units short":
                return [{"metric": "shortage.units", "max": rounded(self.mean * self.pick(0.02, 0.1, 0.5, 2, 5))}]
            case "budget":
                return [budget]
            case "both":
                return [service, budget]
            case "stock":
                return [{"metric": "stock", "max": rounded(self.values[-1] * self.pick(0.1, 0.5, 1))}]
            case "edge":
                return [marginal_service, {"metric": "stock", "max": rounded(stock * margin + 0.001, 6)}]
            case "room":
                model["max_stock"], model["initial_stock"] = level, min(level, model["initial_stock"])
                return [marginal_service]
            case _:
                # Without a ceiling, ever rarer and larger purchases may meet a `min`, and no policy is best.
                model.setdefault("max_stock", max(model["initial_stock"], 0) + self.whole(self.batch, 2 * self.reach))
                return [
                    self.pick(
                        {"metric": "stock", "min": rounded(self.batch * self.pick(0.2, 0.6, 1))},
                        {"metric": f"{source}.units", "min": rounded(self.mean * self.pick(0.2, 0.7, 1.1))},
                        {"metric": f"{source}.uses", "min": rounded(any_demand * self.pick(0.05, 0.3))},
                    )
                ]


def range_model(seed):
    draw = Draw(seed)
    discount = draw.weighted({1: 43, 0.999: 13, 0.99: 27, 0.95: 9, 0.9: 4, 0.8: 4})
    is_constrained = draw.chance(0.08 if draw.family == "lead time 2" else 0.21)
    shapes = {"linear": 72, "step": 7, "slower": 5, "faster": 4, "fixed": 4, "flat": 4, "flat table": 4}
    holding_shape, backorder_shape = draw.weighted(shapes), draw.weighted(shapes)
    if is_constrained and discount == 1 and backorder_shape.startswith("flat"):
        # The optimum would toss a coin once on whether to give up for ever, which no stationary policy does.
        backorder_shape = "linear"
    regular, modes = draw.sources()
    model = {
        "discount": discount,
        "initial_stock": 0,
        "demand": {"distribution": "table", "values": draw.values, "probabilities": draw.probabilities},
        "holding": draw.stock_curve(draw.holding_rate, holding_shape),
        "regular": regular,
        "expedite": modes,
    }
    if draw.has_backorders:
        model["backorder"] = draw.stock_curve(draw.backorder_rate, backorder_shape)
    if draw.chance(0.22):
        sign = -1 if draw.has_backorders and draw.chance(0.55) else 1
        model["initial_stock"] = sign * draw.whole(draw.reach // 4, 2 * draw.reach)
    # When holding stops growing and waiting is hardly discounted, only a ceiling stops more stock from being better.
    if draw.chance(0.1) or (holding_shape.startswith("flat") and discount > 0.99):
        model["max_stock"] = max(model["initial_stock"], draw.whole(0, draw.pick(draw.reach // 3, 2 * draw.reach)))
    if is_constrained:
        model["constraint"] = draw.constraints(model)
    return model
