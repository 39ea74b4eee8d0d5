# The paper's runtime study. Any setting of a model may be added, and holds for all of them.
study: runtime
preset: paper

rows: 470                      # the first rows of the data, counted after taking returns
dimensions: [50, 150, 250, 350, 450, 550, 650, 750, 850, 950, 1050, 1150, 1250, 1350, 1450, 1550, 1650, 1750]
graphs: [2, 3, 4, 5, 6, 7, 8, 9]
fill_levels: [0, 1, 5]         # the paper's k_F
dissmann_seconds: 600          # Dissmann stops after its first fit that takes more CPU seconds
