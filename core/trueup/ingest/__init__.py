"""Reads the user's files and frames into a store, and reports every problem in one pass.

Start with `input_reader.py`. `sheet_groups.py` opens files as sheets (`formats`), and decides what each holds: by the
user's `layouts`, by a plugin's `readers`, or in `recognise.py`. `block_groups.py` parses the rows, `convert.py` types
and checks them, and `writing` puts them in the store in key order.
"""
