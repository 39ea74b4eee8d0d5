# The model for risk figures: pooled margins; market, volatility and group factors that follow the
# past; skewed links to the market; and every column that has enough history.
preset: default
incomplete: keep
margins: pooled
factors: 2
group_factors: auto
skewed_links: true
dynamics: true
criterion: ebic
