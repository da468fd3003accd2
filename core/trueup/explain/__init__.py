"""Explains a ledger line. Nothing is recorded while settling, so the line is computed again for one entity.

`calculation.py` is the model: a tree of operations with their values. `from_columns.py` and `from_calls.py` build it.
The rest are functions on it: `pruning.py`, `formulas.py`, `conditions.py` and `why_zero.py`, and on those the three
lengths of text, `full.py`, `short.py` and `brief.py`. `explainer.py` puts an explanation together.
"""
