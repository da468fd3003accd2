"""Settles variants whose steps are plain Python functions on exact fractions.

Start with `book`, which is what such a step sees. `runner` calls the steps and checks their results, and `span` turns
those into ledger lines.
"""
