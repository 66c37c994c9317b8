# Lifetimes with early and late failures, whose hazards cross. Training rows are censored.
_target_: sbart_dist.data.censored_simulations.Bathtub
n: 600
p: 5
n_test: 200
grid_points: 301
follow_up: 12.0  # each row is followed for a time that is uniform up to this
visit_gap: null  # or the time between inspections, which censors events to intervals
