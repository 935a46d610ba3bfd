"""The loop of any controller with a set, and its certificate. May import `_sets` and below."""
