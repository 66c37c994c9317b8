"""A method of your own against ours, on the same simulated data sets."""

import numpy as np
from scipy import stats
from sklearn.neighbors import NearestNeighbors

from sbart_dist import run_study
from sbart_dist.report import paired_differences, plot_metric


class Neighbours:
    """A kernel density of the y values of the nearest rows."""

    def __init__(self, k=50, bandwidth=0.08):
        self.k, self.bandwidth = k, bandwidth

    def fit(self, X, y):
        self.index, self.y = NearestNeighbors(n_neighbors=self.k).fit(X), y

    def predict_density(self, X, grid):
        nearest = self.y[self.index.kneighbors(X, return_distance=False)]
        return stats.norm.pdf(grid, nearest[:, :, np.newaxis], self.bandwidth).mean(axis=1)


study = run_study(
    "mcmc={chains:1,warmup:500,draws:250,thin:2}",
    "replications=3",
    sweep={"model": ["default", Neighbours], "data.p": [1, 3, 10]},
    output="neighbours",
)
print(paired_differences(study, "tv").round(3).to_string(index=False))
plot_metric(study, "tv", against="data.p").savefig("own_method.png")
