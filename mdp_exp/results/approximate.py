"""A simple rule for a model past the exact limit, with an estimate of its cost and a bound on the optimum."""

from mdp_exp.errors import ModelError
from mdp_exp.mdp.feasibility import check_capacity, describe_limits
from mdp_exp.model import Model
from mdp_exp.policies.rule import Rule
from mdp_exp.results.solution import Solution
from mdp_exp.simulation.estimates import estimate_by_simulation
from mdp_exp.solvers.optimum import Progress
from mdp_exp.solvers.relaxations import lower_bound
from mdp_exp.solvers.rules.tuning import TUNING_SEED, first_rules, tune

_JUDGING_SEED = TUNING_SEED + 1
_JUDGING_CELLS = 1_500_000


def approximate_solution(model: Model, progress: Progress | None = None) -> Solution:
    """The rule is judged on demands that tuning did not see. The same model always gives the same result."""
    check_capacity(model)
    if not model.covers_any_shortage:
        raise ModelError(
            f"Every mode has limits ({describe_limits(model)}), and simulation cannot show that a rule always meets "
            "demand within them. Add an [[expedite]] mode without limits or allow [backorder], or solve exactly."
        )
    if progress:
        progress("finding a lower bound on the optimum")
    bound = lower_bound(model)
    rule = Rule(model, tune(model, first_rules(model), bound, progress=progress))
    if progress:
        progress("estimating the cost of the rule")
    found = estimate_by_simulation(model, rule, _JUDGING_SEED, cells=_JUDGING_CELLS)
    assert found.interval is not None
    per_period = {f"{owner}.cost": cost / model.horizon for owner, cost in found.costs.items()}
    return Solution(
        model,
        method="approximate",
        status="approximate",
        policy=rule,
        cost=found.cost,
        error_bound=max(found.interval[1] - bound, 0.0),
        notes=found.notes,
        _simulated=found.metrics | per_period,
        _lower_bound=bound,
        cost_interval=found.interval,
    )
