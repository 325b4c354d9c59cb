"""Problems with integer and semi-continuous variables.

method         from the caller's problem to a claim
reformulate/   the same problem, convex and with a stronger relaxation
relaxation     what the nodes solve; `strategy` chooses between the dense and the conic one
search/        the compiled tree search
tree           the loop around it, in Python
conic_nodes    nodes solved by the conic method
highs          linear problems
diving         a first point for a large problem; `local_search` improves one
unbounded      what follows when the relaxation has a ray
incumbent      the best verified point; `fixed` completes a choice of integers
"""
