"""A scenario is inputs, a tariff and options. Settling one gives an outcome, which can be written as a run.

Start at `scenario.py`, then `pipeline.py`, whose stages (read, settle, build a run) the jobs share.
"""
