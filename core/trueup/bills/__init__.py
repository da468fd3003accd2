"""Reads what was billed, and lines it up with a run's lines. `jobs/reconcile.py` puts these together."""
