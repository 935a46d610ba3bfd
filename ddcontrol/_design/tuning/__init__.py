"""Tuning of a controller over sets, on the frequency axis. Start at `tune`.

`goal` and `grid` state the problem. One of the `forms` picks `families` of controllers, and its
`task` runs the `descent` on their `closed_loop` from the `starts`, and certifies the answer.
`choice` decides between that controller and the LMI's, and `resample` serves another step.
"""
