"""From a set of plants to a verified controller. May import `_analysis` and below.

In reading order: `problem` scales the set, `objectives` proposes gains, `solvers` computes them
through `riccati` and `lmi`, `feedback` makes them controllers, and `synthesis` verifies them.
`tuning` then improves that controller on the frequency axis, and chooses the one to return.
"""
