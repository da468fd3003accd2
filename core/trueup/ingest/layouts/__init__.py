"""Layout files, in which users say how to read their own exports.

Start with `file.py`, which parses one. `apply.py` reads a sheet by the sources that `choice.py` picks for it, with
`header_row.py`, `match.py` and `pivot.py`. `skeleton.py` begins a layout for `check`.
"""
