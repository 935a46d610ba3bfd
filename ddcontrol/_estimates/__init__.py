"""What logs say of the plant. May import `_models` and below.

`filtering` passes over a log for `regression`. With no bound on the noise, `spectrum` compresses
the logs, `colour` describes their noise, `likelihood` fits one structure, `feedback` corrects for a
closed loop, `search` compares structures, `misfit` tests the fit, and `evidence` gathers it all.
"""
