"""Budgets, by column generation beside the LP, and many items that share a Pyomo row."""

from measuring import agree, measure
from solvers import LARGEST

import mdp_exp

WIDE = {"demand": {"distribution": "normal", "mean": 250, "sd": 50, "max": 499}, "discount": 0.9999, "max_stock": 4000}
WIDE |= {"holding.unit": 0.01, "regular.fixed": 250, "overtime.fixed": 250, "overtime.unit": 10.02}


def with_budget(changes, limit, method):
    solution = mdp_exp.solve(
        mdp_exp.load(None, changes | {"constraint": [{"metric": "overtime.units", "max": limit}]}), method
    )
    result = solution.to_dict()  # with the deterministic policy and the structure check
    assert solution.is_optimal
    assert result["constraints"][0]["shadow_price"] < 0
    return solution.cost


def shared_row(solver):
    import pyomo.environ as pyo

    from mdp_exp.lp import InventoryBlock

    models = {
        item: mdp_exp.load(None, {"demand.mean": 18 + item / 2, "holding.unit": 0.08, "max_stock": 299})
        for item in range(20)
    }
    m = pyo.ConcreteModel()
    m.item = InventoryBlock(list(models), model=models)
    m.overtime = pyo.Constraint(expr=sum(m.item[item].metric["overtime.units"] for item in models) <= 5)
    m.total = pyo.Objective(expr=sum(m.item[item].cost for item in models))
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    agree(pyo.value(m.overtime.body), 5, 1e-6)
    return sum(m.item[item].solution().cost for item in models) if solver == "mdp_exp" else pyo.value(m.total)


def main():
    generated, by_lp = (measure(with_budget, LARGEST, 0.05, method) for method in ("auto", "lp"))
    agree(generated.answer, by_lp.answer)
    print(f"Largest case with a binding budget, imports included: {generated}; by the LP {by_lp}")
    print(f"4,000 levels, 500 demand values and a binding budget: {measure(with_budget, WIDE, 1, 'auto')}")
    ours, plain = measure(shared_row, "mdp_exp"), measure(shared_row, "highs")
    agree(ours.answer, plain.answer, 1e-6)
    print(f'20 items of 300 levels that share a row: {ours}; with SolverFactory("highs") {plain}')


if __name__ == "__main__":
    main()
