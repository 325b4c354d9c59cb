"""The compiled tree search.

state        the struct that holds all the state of a search
domain       the integers' bounds at a node, and their propagation through the rows
open_nodes   the open nodes, and the choice of the next one
bound        the bound that a node's multipliers prove, and reduced-cost fixing
branching    the choice of the variable to branch on
steps        the main loop, which returns whenever it needs something from its caller
dense_nodes  that loop with the nodes solved by the active-set method
"""
