"""Ties and discrete variables: counts, grades, binary columns and a mass at one value.

The copula stays continuous. A discrete value says that its variable's u lies in an interval, so a
row is a box in the unit cube, and its likelihood is the copula's mass in that box.

- `distribution`: one variable's distribution in its own units, which gives the intervals.
- `ties`: finding the discrete variables, and ordering their ties by the other variables. They
  are drawn from a `gaussian` copula, or from a `pilot` vine that `contingency` tables start.
- `boxes`: the mass of a box, by drawing from the `conditionals` as the `proposal` guides.
- `factors`: whether a small table is better off without latent factors.
"""
