"""Reads the user's files and frames into a store, and reports every problem in one pass.

Start with `input_reader.py`. It finds files (`files.py`), opens them as sheets (`formats.py`), decides what each
holds (`recognise.py`), types and checks the rows (`convert.py`), and writes them in key order (`table_writer.py`).
"""
