"""A delta is two results lined up: the lines, inputs and rules that differ, and what only one of them settled.

Start at `delta.py`. `causes.py`, `split.py` and `first_steps.py` say why the lines differ.
"""
