"""Declares the input tables, and parses the numbers and times in their cells.

Start with `table.py` and `columns.py`. Values are held in one form everywhere: numbers as whole millionths,
and instants as seconds since the epoch. `numbers.py` and `times.py` parse text; `calendar.py` knows Eastern time.
"""
