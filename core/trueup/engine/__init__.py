"""Computes ledger lines from a store of inputs and a tariff.

Start with `plan`, which cuts each settlement's days into spans with the same rules. `span` is the interface of a span,
which `columnar` and `plain` implement. `tasks` divides the spans' work, `executors` runs it, and `execute` collects it.
"""
