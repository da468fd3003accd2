"""Puts converted rows in the store, and does what needs all of a table's rows or more than one table.

Start with `table_writer.py`. The other modules are the stages that a part's rows go through.
"""
