"""Tuning of a controller over a set, on the frequency axis. It starts from the LMI's design."""
