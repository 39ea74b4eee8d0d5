# The paper's simulation study. Any setting of a model may be added, and holds for all of them.
study: simulation
preset: paper
fill_level: 5

truncations: [2, 5, 10]        # trees of the vines that are fitted to the data, then drawn from
replications: 50
rows: 1000                     # training rows of a replication
fresh_rows: 250                # further draws, held out
max_components: [25, 50, 75]   # the paper's d_T
