# Dissmann's algorithm on all variables at once. It does not follow changes to the default preset.
kind: prices
return_unit: log
holdout: 0
margins: arma_garch
margin_criterion: loglik

method: dissmann
n_factors: none
factors: 0

path_length: 30
max_component: 75
graph_index: none
graph_select: size
split_large: false

families: all
criterion: aic
family_margin: 0
independence_level: 0.05
truncation: none

fill_level: log
fill: columns
fill_families: all
fill_shortlist: 8

engine: native
seed: 0
