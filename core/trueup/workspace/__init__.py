"""A workspace: a participant's months, the versions of each, and their bills and disputes.

Each version is an ordinary run folder. `workspace.py` has what users call.
"""
