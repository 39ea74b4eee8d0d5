"""Fill Numba's cache, so that parallel test processes need not each compile the same kernels."""

import vinestore as vs

if __name__ == "__main__":
    prices, _ = vs.simulate_market(n_stocks=12, n_days=200)
    for settings in ({"factors": 2}, {"preset": "paper"}, {"preset": "dissmann"}):
        model = vs.fit(prices, holdout=20, max_component=4, **settings)
        model.rosenblatt(model.sample(10, seed=0))
