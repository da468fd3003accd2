"""Layout files, in which users say how to read their own exports.

Start with `file.py`, which parses one. `choice.py` picks the source for a sheet, `header_row.py` finds where it begins,
`match.py` applies it, and `draft.py` guesses one for `check`.
"""
