"""The run folder: a ledger, a copy of its inputs, and a manifest of how it was settled.

Start with `run.Run`, which opens one. `manifest` and `records` define the stored format, `ledger` writes and sums
lines, and `folder` moves a finished run into place safely. The settling itself is in `trueup.jobs`.
"""
