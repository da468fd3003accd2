"""Runs: settling, storing, resettling, comparing and reconciling."""
