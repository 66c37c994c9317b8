# The paper's baseline: a Dirichlet process mixture of normals on (x, y), conditioned on x.
_target_: sbart_dist.baselines.dp_mixture.DPMixture
max_clusters: null # null: rows / (columns + 1), but from 4 to 40
