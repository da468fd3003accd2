"""Tariffs: for every day, which variant of each settlement runs and what value each parameter has.

Start with `tariff.Tariff`. `files` builds one from TOML files, on top of the plugins' own dates and values.
`rules.Rules` pairs it with the installed plugins, and is what the engine asks.
"""
