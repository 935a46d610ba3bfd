"""From a set of plants to a verified gain.

In reading order: `problem` scales the set, `riccati` and `lmi` find gains, `certificate` checks
them without a solver, `loop` measures them on the centre, `synthesis` chooses one, and `refusal`
explains why there is none.
"""
