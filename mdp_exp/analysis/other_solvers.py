"""The joint MDP in the forms that QuantEcon, pymdptoolbox, NetworkX and plain NumPy take."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mdp_exp.arrays import Floats, Ints
from mdp_exp.errors import ModelError, TooLargeError
from mdp_exp.mdp.following import follow
from mdp_exp.mdp.joint import MAX_TRANSITIONS, Joint, Pairs
from mdp_exp.mdp.policy import Policy

if TYPE_CHECKING:
    import networkx as nx

FORMAT = 1
MAX_EDGES = 2_000_000


def labels(levels: Ints, on_order: Ints) -> list[Any]:
    """Levels, or (level, open orders) where there is a pipeline."""
    plain: list[Any] = levels.tolist()
    return list(zip(plain, map(tuple, on_order.tolist()), strict=True)) if on_order.shape[1] else plain


def discrete_dp(pairs: Pairs, discount: float) -> Any:
    from scipy import sparse

    try:
        from quantecon.markov import DiscreteDP
    except ImportError:
        raise ModelError("QuantEcon is not installed. Run: pip install quantecon") from None
    return DiscreteDP(-pairs.costs, sparse.csr_matrix(pairs.transitions), discount, pairs.states, pairs.actions)


def toolbox_arrays(pairs: Pairs) -> tuple[list[Any], Floats]:
    from scipy import sparse

    counts, firsts = np.bincount(pairs.states), np.flatnonzero(pairs.actions == 0)
    entries = int(counts.max()) * len(counts) * (pairs.transitions.nnz // len(pairs.costs))
    if entries > MAX_TRANSITIONS:
        raise TooLargeError(
            f"With every action in every state this MDP has {entries:,} transition probabilities, but the limit is "
            f"{MAX_TRANSITIONS:,}. Build it with fold=True or a lower top=."
        )
    chosen = firsts + np.minimum(np.arange(counts.max())[:, None], counts - 1)
    return [sparse.csr_matrix(pairs.transitions[rows]) for rows in chosen], -pairs.costs[chosen].T.copy()


def named_arrays(joint: Joint, pairs: Pairs, is_folded: bool) -> dict[str, Any]:
    first_costs, targets = joint.first_orders
    arrays = {
        "format": FORMAT,
        "discount": joint.model.discount,
        "is_folded": is_folded,
        "levels": joint.levels[joint.columns],
        "on_order": joint.on_order[joint.rows],
        "start_costs": first_costs + joint.opening_cost,
    } | pairs._asdict()
    for name, matrix in (("transitions", arrays.pop("transitions")), ("start", joint.landings(targets))):
        arrays |= {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}
    return {name: np.asarray(value) for name, value in arrays.items()}


def policy_graph(joint: Joint, policy: Policy) -> "nx.DiGraph[Any]":
    import networkx as nx

    model, rows = joint.model, joint.rows
    if policy.mixed:
        raise ModelError(
            "A graph has one action for each state, but this policy randomises. Use its deterministic one."
        )
    if (edges := len(rows) * np.count_nonzero(model.pmf.probabilities)) > MAX_EDGES:
        raise TooLargeError(f"The graph has {edges:,} edges, but the limit is {MAX_EDGES:,}. Count in packs.")
    follow(model, policy)  # refuses a policy that breaks a limit
    levels, on_order = joint.levels[joint.columns], joint.on_order[rows]
    ends, costs = levels, np.zeros(len(rows))
    for mode in model.modes:
        units = policy.units(mode.name, ends, on_order)
        ends, costs = ends + units, costs + mode.at(np.maximum(units, 0))
    waiting = on_order[:, 1:] if joint.pipeline else np.zeros((len(rows), max(model.regular.lead_time - 1, 0)), np.intp)
    stock = np.maximum(ends, joint.range.floor) + on_order[:, :1].sum(axis=1)
    ordered = policy.units("regular", stock, waiting)
    reached = stock + waiting.sum(axis=1) + ordered
    fits = (reached <= joint.range.top) & (ordered >= 0) & (ordered < joint.range.count) & (ends >= levels)
    columns, ordered = np.where(fits, ends - joint.range.lowest, 0), ordered * fits
    costs += joint.end_costs[columns] + model.discount * joint.order_costs[ordered]
    names = labels(levels, on_order)
    if (fits := fits & np.isfinite(costs)).all():
        targets = joint.targets(rows, columns, ordered)
        fits = joint.safe_targets.ravel()[targets]
    if not fits.all():
        raise ModelError(
            f"From the state {names[int(fits.argmin())]} the policy leaves the MDP, whose top is {joint.range.top}. "
            "Build it with a higher top=, or check the policy's action there."
        )
    graph: nx.DiGraph[Any] = nx.DiGraph()
    for name, end, position, cost in zip(names, ends.tolist(), reached.tolist(), costs.tolist(), strict=True):
        graph.add_node(name, expedite_to=end, order_to=position, cost=cost)
    moves = joint.landings(targets).tocoo()
    arcs = zip(moves.row.tolist(), moves.col.tolist(), moves.data.tolist(), strict=True)
    graph.add_weighted_edges_from(((names[tail], names[head], share) for tail, head, share in arcs), "probability")
    return graph
