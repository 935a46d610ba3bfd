"""The `Autotuner`'s experiment: start at `procedure`. May import `stabilizer` and below.

Each stage is a generator that yields one input per sample, and reads the outputs from the `Rig`.
"""
