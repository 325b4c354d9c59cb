"""Reductions that make a form with blocks smaller, and map its points back.

`doubletons` merges variables that an equality ties together, `splitting` splits block-diagonal
blocks, `dual` takes the dual if that is smaller, and `faces` does one step of facial reduction.
"""
