"""A likelihood with one unknown, under a prior of any shape.

The count and the total of the outcomes are sufficient whatever the prior is. `model` is the base
class, to which a likelihood adds a few lines, and `normal` is that for the two normal models.
`odds` serves the binary solver, and `profiles` a trial's fitted index.
"""
