"""The formula language that column steps are written in, and its exact evaluation.

A step runs once, on `Value` objects, and so builds a graph of nodes; an `Evaluator` computes it on whole columns. Start
with `value.py` and `functions.py` (what rule authors call), then `graph.py` (nodes) and `exact.py` (numbers).
"""
