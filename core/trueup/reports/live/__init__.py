"""A line's calculation as a worksheet of live formulas.

`cells.py` is the model, `formulas.py` and `curves.py` translate a calculation into it, and `sheet.py` lays it out.
"""
