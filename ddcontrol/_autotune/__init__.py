"""The `Autotuner`'s experiment: start at `procedure`. May import `_plots` and below.

It is the one stage that imports public modules too: `stabilizer`, and those that this imports.
Each stage is a generator that yields one input per sample, and reads the outputs from the `Rig`.
"""
