# The default preset on a simulated market of 60 stocks. None of its prices is real.
preset: default
data: simulated
holdout: 200
max_component: 20
