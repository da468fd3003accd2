"""What a user asks for, one module each: `settle`, `check`, `resettle`, `compare`, `diff`, `reconcile` and so on.

Start with `settle.py`, then `pipeline.py`, whose stages (read, settle, build a run) the first four share.
`plan_result.py` turns the engine's results into a manifest. `idle_*.py` word the notices about changes without effect.
"""
