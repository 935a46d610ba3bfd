"""A controller in discrete time and in C. May import `_pipeline` and below."""
