"""A Pyomo model as arrays for HiGHS. Pyomo's own `highs` interface loads five times more slowly."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from mdp_exp.arrays import Floats, Ints
from mdp_exp.errors import ModelError, SolverError
from mdp_exp.lp import highs
from mdp_exp.lp.rows import Rows


class Compiled:
    """`program` always minimises; `sense` is −1 if the Pyomo model maximises."""

    def __init__(self, model: Any) -> None:
        try:
            form = LinearStandardFormCompiler().write(
                model, format=StandardFormFormat.MIXED_STANDARD_FORM, set_sense=None
            )
        except ValueError as error:
            raise ModelError(f"Only linear models can be solved. {error}") from error
        if len(form.objectives) > 1:
            raise ModelError(f"The model has {len(form.objectives)} active objectives. Deactivate all but one.")
        self.variables, self.constraints = form.columns, [row.constraint for row in form.rows]
        self.sense = int(form.objectives[0].sense) if form.objectives else 1
        costs = form.c.toarray()[0] if form.objectives else np.zeros(len(self.variables))
        offset = float(form.c_offset[0]) if form.objectives else 0.0
        sides, kinds = np.array(form.rhs, dtype=float), np.array([int(row.bound_type) for row in form.rows])
        bounds = [variable.bounds for variable in self.variables]
        self.program = highs.Program(
            costs=self.sense * costs,
            matrix=sparse.csc_array(form.A, dtype=float),
            row_lower=np.where(kinds <= 0, sides, -np.inf),
            row_upper=np.where(kinds >= 0, sides, np.inf),
            lower=np.array([-np.inf if low is None else low for low, _ in bounds], dtype=float),
            upper=np.array([np.inf if high is None else high for _, high in bounds], dtype=float),
            is_integer=np.array([not variable.is_continuous() for variable in self.variables], dtype=bool),
            offset=self.sense * offset,
        )
        self._column = {id(variable): column for column, variable in enumerate(self.variables)}
        self._row = {id(constraint): row for row, constraint in enumerate(self.constraints)}

    def columns_of(self, variables: Sequence[Any]) -> Ints:
        """−1 for a variable that is fixed or unused."""
        return np.array([self._column.get(id(variable), -1) for variable in variables], dtype=np.intp)

    def rows_of(self, constraints: Sequence[Any]) -> Ints:
        return np.array([self._row.get(id(constraint), -1) for constraint in constraints], dtype=np.intp)

    def basis(self, blocks: Sequence[Rows], starts: Sequence[Ints] | None = None) -> highs.Basis | None:
        """Each block's own starting policy, or one of `starts`, with every other row slack."""
        basis = highs.Basis(np.zeros(len(self.variables), dtype=bool), np.ones(len(self.constraints), dtype=bool))
        for block, basic in zip(blocks, starts or [block.basic_columns for block in blocks], strict=True):
            rows, columns = self.rows_of(block.balances), self.columns_of(block.arcs)[basic]
            paired = (rows >= 0) & (columns >= 0) & (basic >= 0)
            basis.basic_columns[columns[paired]], basis.basic_rows[rows[paired]] = True, False
        return basis if blocks else None

    def with_integers_fixed(self, values: Floats) -> highs.Program:
        program, whole = self.program, np.round(values)
        assert program.is_integer is not None
        lower, upper = (np.where(program.is_integer, whole, end) for end in (program.lower, program.upper))
        return replace(program, lower=lower, upper=upper, is_integer=None)

    def duals(self, duals: Floats) -> ComponentMap:
        """By constraint, the change of the objective per unit of its bound. A range is two rows here."""
        found = ComponentMap()
        for constraint, dual in zip(self.constraints, (self.sense * duals).tolist(), strict=True):
            found[constraint] = found.get(constraint, 0.0) + dual
        return found

    def load(self, model: Any, values: Floats, duals: Floats | None) -> None:
        program = self.program
        assert program.is_integer is not None
        tidy = np.clip(np.where(program.is_integer, np.round(values), values), program.lower, program.upper)
        for variable, value in zip(self.variables, tidy.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        for name in ("dual", "rc"):
            suffix = model.component(name)
            if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
                suffix.clear()
                if duals is not None:
                    reduced = (self.sense * (program.costs - program.matrix.T @ duals)).tolist()
                    suffix.update(self.duals(duals) if name == "dual" else zip(self.variables, reduced, strict=True))


def solve_or_raise(compiled: Compiled, blocks: Sequence[Rows] = ()) -> tuple[Floats, Floats, float]:
    """The values, duals and objective of an LP that is known to have an optimum."""
    outcome = highs.run(compiled.program, compiled.basis(blocks))
    if outcome.values is None or outcome.duals is None:
        raise SolverError(f'HiGHS did not solve the LP: {outcome.message}. Try the method "auto".')
    return outcome.values, outcome.duals, compiled.sense * outcome.objective


def solve_pyomo(model: Any) -> None:
    """Solve such an LP, and load its values and its `dual` suffix."""
    compiled = Compiled(model)
    values, duals, _ = solve_or_raise(compiled)
    compiled.load(model, values, duals)
