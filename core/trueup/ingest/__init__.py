"""Reads the user's files and frames into a store, and reports every problem in one pass.

Start with `input_reader.py`. It finds files and opens them as sheets (`formats`), decides what each holds (by the
user's `layouts`, by a plugin's `readers`, or in `recognise.py`), types and checks the rows (`convert.py`), and puts
them in the store in key order (`writing`).
"""
