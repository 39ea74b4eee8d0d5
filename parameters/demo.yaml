# The forecast preset on a simulated market of 60 stocks. None of its prices is real.
preset: forecast
data: simulated
holdout: 200
max_component: 20
