"""The interface by which a plugin reads somebody else's files, such as NYISO's.

Start with `reader.py`, the declaration, and `batch.py`, which is what its function is given.
"""
