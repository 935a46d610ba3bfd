"""What a log says with no bound on its noise.

In reading order: `spectrum` compresses the logs, `colour` describes their noise, `likelihood` fits
one structure, `feedback` corrects for a closed loop, `search` compares structures, `misfit` tests
the fit, and `cover` makes it a set.
"""
