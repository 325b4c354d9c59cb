"""Problems with integer and semi-continuous variables.

method             the entry point, which turns the caller's problem into a claim
program            the problem in a form whose rows and variables can be rewritten
reformulate/       the same problem, made convex and given a stronger relaxation
relaxation         the continuous problem that the nodes solve, dense or conic
branch_and_bound/  the compiled tree search
tree               the Python loop around that search, and the choice of its relaxation
conic_nodes        nodes solved by the conic method
highs              linear problems, solved by HiGHS
heuristics         diving and local search, which look for incumbents
incumbent          the best verified point
fixed              the continuous problem that remains once the integers are fixed
progress           the bound, the node count, the limits and the log
"""
