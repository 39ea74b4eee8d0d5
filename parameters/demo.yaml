# The forecast preset on a simulated market of 60 stocks, with a turbulent spell.
# None of its prices is real.
preset: forecast
data: simulated_turbulent
holdout: 200
max_component: 20
