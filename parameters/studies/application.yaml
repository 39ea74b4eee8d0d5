# The paper's data application. Any setting of a model may be added, and holds for all of them.
study: application
preset: paper
holdout: 500

graphs: [2, 3, 4, 5, 6, 7, 8, 9]
fill_levels: [0, 1]            # the paper's k_F
