# A treatment x1, 0 or 1, that raises y and skews it. See docs/effects.md.
_target_: sbart_dist.data.treatment.Treatment
n: 500  # training rows
p: 5  # predictors, the treatment included; those after the fourth are noise
n_test: 200  # held-out rows
grid_points: 301  # values of y at which densities are scored
confounding: 0  # how strongly treatment goes to rows with a high y; 0 is at random
