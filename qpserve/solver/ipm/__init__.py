"""The infeasible-start primal-dual interior-point method.

`method` takes a model to a claim, by one or more runs of `attempt` and the auxiliary solves of
`diagnosis`. `iterations` drives the compiled `loop`, whose parts are `start`, `residuals`,
`newton`, `step`, `regularisation` and `quadratic_terms`. `workspace` defines their memory and their
symbols.
"""
