"""Keeps validated input rows on disk as Parquet, grouped by owner: the resource or place in a table's first column.

Start with `store.py`, which reads them back. `row_buffer.py` regroups more rows than fit in memory, and `parts.py`
writes them.
"""
