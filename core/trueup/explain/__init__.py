"""Explains a ledger line: its steps with their numbers put in, the inputs they read, and why it is zero or missing.

Nothing is recorded while settling, so the line is computed again for one entity. Start at `explainer.py`, which calls
`columnar.py` or `plain.py` to build the records in `records.py`. `text.py` prints them. For the short
form, `column_outline.py` or `plain_outline.py` ranks the steps, and `short.py` prints as many as fit.
"""
