"""A log, its facts, its checks and the readers of files. May import `_base`."""
