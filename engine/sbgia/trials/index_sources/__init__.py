"""Where a rule's indices come from: a table, a function fitted to true ones, or each belief's own.

`choice` picks the source, and `base` has the interface and the memory that all sources share.
"""
