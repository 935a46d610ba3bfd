"""Tuning of a controller over a set, on the frequency axis. May import `_design` and below."""
