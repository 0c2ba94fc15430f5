"""Simulation studies: drawing random systems, fitting them, and summarising the errors.

`plan.study` defines the terms cell, arm and limit, `plan.blocks` defines a block, and
`plan.recipes` a recipe.
"""
