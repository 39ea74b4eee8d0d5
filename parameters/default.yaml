# The settings used when no preset is named: a market factor, then the paper's method.
kind: prices
return_unit: log
holdout: 0
margins: pooled
margin_criterion: loglik
discrete: auto

method: cluster
n_factors: none
factors: 1
dynamics: true

path_length: 30
max_component: 75
graph_index: none
graph_select: size
split_large: false

families: all
criterion: aic
family_margin: 10
independence_level: 0.05
truncation: none

fill_level: log
fill: spanning
fill_families: all
fill_shortlist: 8

engine: native
seed: 0
