"""Theorems 1 to 3, Lemma 2 and Corollary 1 of Huggins and Olsen, each tested on a policy."""

import numpy as np

from mdp_exp.structure import penalty_function
from mdp_exp.structure.assumptions import Setting
from mdp_exp.structure.expediting_form import Expediting, without_shortage
from mdp_exp.structure.findings import Assumption, Break, Claim, Status
from mdp_exp.structure.ordering_form import OrderingForm
from mdp_exp.structure.reading import Reading
from mdp_exp.structure.shapes import Line
from mdp_exp.structure.two_modes import TwoModes, not_one_switch, not_table_one, read_two_modes

STATEMENTS = {
    "Theorem 1.1": "nothing is expedited without a shortage",
    "Theorem 1.2": "with a concave cost, a deeper shortage is expedited to a level at least as high",
    "Theorem 1.3": "with a fixed plus linear cost, every shortage is expedited to one level S̃",
    "Lemma 2 (p)": "the shortage penalty p(z) starts at 0 and never falls",
    "Lemma 2 (G)": "the one-period cost G(y) is quasi-convex",
    "Theorem 2": "regular orders follow (s, S)",
    "Corollary 1.1": "expediting that goes above 0 goes above s",
    "Corollary 1.2": "expediting stops at 0 where going on would cost α·K_r or more",
    "Corollary 1.3": "expediting never goes above S",
    "Theorem 3 (form)": "one mode covers small shortages and the one with the lower unit cost the rest",
    "Theorem 3 (Table 1)": "the modes switch at s̃, and rush goes up to S̃, as C* determines",
}
# These are about the values, or follow from optimality. The others are the form of the policy.
_BEYOND_FORM = ("Lemma 2 (p)", "Lemma 2 (G)", "Corollary 1.2", "Theorem 3 (Table 1)")


class Tests:
    """`results` has each claim that can be put to this policy, with where it breaks, or None."""

    def __init__(self, setting: Setting, reading: Reading, ordering: OrderingForm) -> None:
        self._setting, self._reading = setting, reading
        self.results: dict[str, Break | None] = {"Theorem 2": ordering.broken}
        self.two_modes: TwoModes | None = None
        self.expediting: Expediting | None = None
        if setting.modes:
            self.results["Theorem 1.1"] = without_shortage(reading)
        if reading.mdp.grid.orders or not setting.modes:
            return
        self.expediting = expediting = Expediting(reading)
        model = reading.model
        if model.backorder is None and not any(mode.is_limited for mode in model.modes):
            self._test_shortages(expediting)
        if setting.regular and not setting.departures:
            self._test_lemma(setting.regular)
            if "rush" in setting.kinds:
                self._test_corollary(expediting, ordering, setting.regular)

    def _test_shortages(self, expediting: Expediting) -> None:
        shapes, kinds = list(self._setting.modes.values()), self._setting.kinds
        if kinds == ["rush"] and shapes[0].is_concave:
            self.results["Theorem 1.2"] = expediting.not_monotone()
            if shapes[0].line:
                self.results["Theorem 1.3"] = expediting.not_constant()
        elif kinds == ["penalty", "rush"] and (penalty := shapes[0].line) and (rush := shapes[1].line):
            self.results["Theorem 3 (form)"] = not_one_switch(expediting, penalty, rush)
            if not self._setting.departures:
                self.two_modes = read_two_modes(self._reading, penalty, rush)
                self.results["Theorem 3 (Table 1)"] = not_table_one(expediting, self.two_modes)

    def _test_lemma(self, regular: Line) -> None:
        reading = self._reading
        with np.errstate(invalid="ignore"):
            penalty = penalty_function.penalties(reading, regular)
        if np.isfinite(penalty).all():  # it is not if the policy has no valid action at a level that it never reaches
            costs = penalty_function.one_period_costs(reading, regular, penalty)
            self.results["Lemma 2 (p)"] = penalty_function.not_rising(penalty, reading.scale)
            self.results["Lemma 2 (G)"] = penalty_function.not_quasi_convex(costs, reading.scale)

    def _test_corollary(self, expediting: Expediting, ordering: OrderingForm, regular: Line) -> None:
        targets, to_zero = expediting.targets, expediting.rush_to(0)
        if ordering.s is not None:
            self.results["Corollary 1.1"] = expediting.against(to_zero, (targets > 0) & (targets <= ordering.s))
        if ordering.S:
            self.results["Corollary 1.3"] = expediting.against(expediting.rush_to(ordering.S), targets > ordering.S)
        mdp = self._reading.mdp
        rush, depth = mdp.modes[-1], mdp.space.depth
        beyond = penalty_function.normalised_holding(self._reading, regular)
        beyond += (mdp.terms.shift - regular.unit) * mdp.grid.levels
        cheapest = rush.backward(np.concatenate([np.full(depth + 1, np.inf), beyond[1:]]))[:depth]
        is_dear = cheapest - rush.costs[-expediting.levels] >= mdp.model.discount * regular.fixed
        if is_dear.any():
            self.results["Corollary 1.2"] = expediting.against(to_zero, is_dear & (targets > 0))

    @property
    def form_breaks(self) -> dict[str, Break]:
        return {name: found for name, found in self.results.items() if found and name not in _BEYOND_FORM}

    def expediting_form(self, up_to: int | None) -> str:
        if "Theorem 1.1" not in self.results:
            return ""
        if "Theorem 1.1" in self.form_breaks:
            return "not only after a shortage"
        if (cell := self.two_modes) and not self.results["Theorem 3 (Table 1)"]:
            switch = "" if cell.s_switch is None else f"s̃ = {cell.s_switch}, "
            return f'"{cell.region}" of Table 1 ({switch}C* = {cell.c_star:.4g})'
        if up_to is not None and "rush" in self._setting.kinds:
            return f"up to S̃ = {up_to}"
        if self.expediting and "Theorem 1.2" in self.results and "Theorem 1.2" not in self.form_breaks:
            targets = self.expediting.targets
            return f"generalized (s, S), up to between {targets.min()} and {targets.max()}"
        return "never without a shortage"

    def claims(self, assumptions: tuple[Assumption, ...]) -> tuple[Claim, ...]:
        failed = {assumption.name for assumption in assumptions if assumption.status == "fails"}
        found = []
        for name, statement in STATEMENTS.items():
            if self._setting.departures or name not in self.results:
                found.append(Claim(name, statement, "does not apply", False))
                continue
            status: Status = "fails" if self.results[name] else "holds"
            found.append(Claim(name, statement, status, not failed & self._needs(name), self.results[name]))
        return tuple(found)

    def _needs(self, claim: str) -> set[str]:
        needs = {"A2", "A3", "A4", "A5", "A6"}
        if claim in ("Theorem 2", "Lemma 2 (G)", "Corollary 1.1", "Corollary 1.3"):
            needs.add("A1")  # the corollary speaks of s and S, which may not exist without it
        if "rush" not in self._setting.kinds:
            # A penalty mode cannot act without a shortage, and a dip of p at z = 1 leaves G quasi-convex.
            return set() if claim == "Theorem 1.1" else needs if claim == "Lemma 2 (p)" else needs - {"A4"}
        return needs
