"""Puts converted rows in the store, and does what needs all of a table's rows or more than one table.

Start with `store_builder.py`, which orders the tables. `table_writer.py` writes one, in the parts that
`part_plan.py` lays out.
"""
