"""Models for other solvers, written without this package and in the form that suits them best.

In the paper's largest case, states are the levels after demand, and an action is the next order-up-to level y. The
level to expedite to is folded into the cost, so a pair's transition depends on y alone.
"""

import time

import numpy as np
from scipy import sparse
from scipy.special import ndtr

TOP, MOST = 1149, 50  # 1,200 levels
ALPHA, HOLDING, FIXED, UNIT, RUSH_FIXED, RUSH_UNIT = 0.9999, 0.01, 200, 10, 250, 10.1


def demand():
    weights = np.diff(ndtr((np.arange(MOST + 2) - 0.5 - 25) / 5))
    return weights / weights.sum()


def pairs():
    """The state, action and normalised cost of each pair, and the transition row of each action."""
    levels, targets = np.arange(-MOST, TOP + 1), np.arange(TOP + 1)
    lowest = np.maximum(levels, 0)
    counts = TOP + 1 - lowest
    states = np.repeat(np.arange(len(levels)), counts)
    actions = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts - lowest, counts)
    level, held = levels[states], HOLDING + (1 - ALPHA) * UNIT

    def cost(end):
        rushed = end - level
        return RUSH_FIXED * (rushed > 0) + (RUSH_UNIT - UNIT) * rushed + held * end + ALPHA * FIXED * (actions > end)

    columns = (targets[:, None] + np.arange(MOST + 1)).ravel()
    rows = sparse.csr_matrix((np.tile(demand()[::-1], TOP + 1), columns, (MOST + 1) * np.arange(TOP + 2)))
    return states, actions, np.minimum(cost(lowest[states]), cost(actions)), rows


def cost_from_empty(values, rows):
    """The real cost from stock 0, given the values after demand."""
    expected = rows @ values
    return min(expected[0], FIXED + expected.min()) + UNIT * (demand() @ np.arange(MOST + 1)) / (1 - ALPHA)


def by_quantecon():
    from quantecon.markov import DiscreteDP

    states, actions, costs, rows = pairs()
    found = DiscreteDP(-costs, rows[actions], ALPHA, states, actions).solve("policy_iteration")
    return cost_from_empty(-found.v, rows)


def by_mdpsolver():
    import mdpsolver

    states, actions, costs, rows = pairs()
    cuts, probabilities = np.flatnonzero(np.diff(states)) + 1, demand()[::-1].tolist()
    columns = rows.indices.reshape(-1, MOST + 1).tolist()
    by_state = [chosen.tolist() for chosen in np.split(actions, cuts)]
    solver = mdpsolver.model()
    solver.mdp(
        discount=ALPHA,
        rewards=[rewards.tolist() for rewards in np.split(-costs, cuts)],
        tranMatProbs=[[probabilities] * len(chosen) for chosen in by_state],
        tranMatColumns=[[columns[action] for action in chosen] for chosen in by_state],
    )
    solver.solve()
    return cost_from_empty(-np.array(solver.getValueVector()), rows)


def by_stockpyl():
    """Backorders: Poisson demand with mean 25, K = 64, h = 1, p = 9."""
    from stockpyl.ss import s_s_discrete_exact

    return s_s_discrete_exact(1, 9, 64, True, 25)[2]


def by_dynaplex(penalty, lead_time):
    """Lost sales: Poisson demand with mean 5 and h = 1, by DynaPlex's own model, which has Morton's bounds too.

    Each new solver compiles its engine. So besides the cost, this gives the seconds from the model to the first answer,
    and those of a second solve, which neither compiles nor finds the states again.
    """
    from dynaplex import ExactSolver
    from dynaplex.modelling import DiscreteDist
    from dynaplex.models.lost_sales import LostSalesMDP

    began = time.perf_counter()
    solver = ExactSolver(LostSalesMDP(float(penalty), 1.0, lead_time, DiscreteDist.poisson(5.0)))
    cost = solver.solve().cost
    return cost, time.perf_counter() - began, solver.solve().stats["seconds"]
