"""Exact ordering and expediting policies for one item."""
