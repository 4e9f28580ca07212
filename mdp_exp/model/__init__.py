"""What the user describes: demand, cost curves, limits, and the files that hold them."""

from mdp_exp.model.curves import Cost, Expedite, Regular, Source, Supplier, Tier
from mdp_exp.model.demand import Demand
from mdp_exp.model.item import Constraint, Model
from mdp_exp.model.pmf import Pmf

__all__ = ["Constraint", "Cost", "Demand", "Expedite", "Model", "Pmf", "Regular", "Source", "Supplier", "Tier"]
