"""From settings to a model: the five stages, and the ways to run them.

`compute` does each stage's work and `chain` joins the stages. `fit` runs the chain in memory,
`stages` runs it on a store for the notebooks, and `studies` runs it many times over.
"""
