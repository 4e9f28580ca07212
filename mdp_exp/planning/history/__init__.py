"""Demand histories as people save them."""

from mdp_exp.planning.history.options import ReadOptions
from mdp_exp.planning.history.reader import read_history
from mdp_exp.planning.history.result import History, ItemHistory

__all__ = ["History", "ItemHistory", "ReadOptions", "read_history"]
