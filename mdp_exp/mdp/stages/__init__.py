"""The stages of a period: order, demand, one stage for each expediting mode, and carry.

Arrays over states have the level as their last axis. With a pipeline they have one row for each list of
open orders. A state's number is its index in the flattened array.
"""
