"""Finds files, and gives each as sheets of cells, whatever its format.

Start with `sheets.py`, which has the interface. `delimited.py` implements it for text, and `workbook.py` for `.xlsx`.
"""
