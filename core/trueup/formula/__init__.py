"""Exact formulas: steps build a graph of nodes once, and the graph is evaluated on whole columns."""
