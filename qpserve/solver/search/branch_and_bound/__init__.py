"""The tree search, compiled.

state        what is kept
memory       the same, as Python holds it
domain       the integers' bounds at a node, and the chain of changes that leads there
propagation  bounds implied by rows
open_nodes   which node comes next
bound        what a node's multipliers prove
branching    which variable to branch on
steps        the search itself, which returns whenever it needs something from outside
dense_nodes  the same, with nodes solved by the active-set method
"""
