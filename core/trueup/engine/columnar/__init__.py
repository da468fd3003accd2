"""Settles the variants whose steps work on whole columns.

Start at `span.py`. It splits the entities into partitions (`partition.py`), builds each one's periods and joins the
input tables to them (`grid.py`), evaluates the formula there, and reports any missing lines (`missing.py`).
"""
