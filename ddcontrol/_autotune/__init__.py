"""The experiment that the `Autotuner` runs. Start at `procedure`. May import `stabilizer` and below.

Each stage is a generator that yields one input per sample, and reads the outputs from the `Rig`.
"""
