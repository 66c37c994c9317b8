"""Small methods that plug into a study as a user's own would, and can be made slow, bulky or faulty."""

import json
import os
import time

import numpy as np
from scipy.special import logsumexp, ndtr

from sbart_dist.model.interface import Block
from sbart_dist.model.posterior import Posterior
from sbart_dist.model.preprocessing.table_encoding import Encoding


class ToySampler:
    """A normal linear model with known noise, whose chain is an autoregression with the exact posterior."""

    def __init__(self, memory=0.0, pause=0.0, ballast=2, fail_while=None, lifetime=None):
        self.memory, self.pause, self.ballast = memory, pause, ballast
        self.fail_while = fail_while  # a path: chains raise while it exists
        self.lifetime = lifetime  # iterations, after which a chain takes its process down

    def compile(self):
        pass

    def start(self, X, y, schedule, seed):
        return ToyChain(self, X, y, schedule, seed)

    def posterior(self, context, draws):
        return ToyPosterior(context, draws)


class ToyChain:
    def __init__(self, sampler, X, y, schedule, seed):
        encoding = Encoding.fit(X)
        design = encoding.transform(X).standard
        covariance = np.linalg.inv(design.T @ design)
        self.centre = covariance @ design.T @ y
        sd = (y - design @ self.centre).std()
        self.root = sd * np.linalg.cholesky(covariance)
        self.context = {
            "encoding": encoding.to_dict(),
            "mean": y.mean(),
            "sd": sd,
            "notes": ["A [toy] note."],
        }
        self.dims = {"coefficient": ("column",), "count": ("slot",), "flag": ()}
        self.coords = {"column": encoding.columns}
        self.sampler, self.schedule, self.iteration, self.age = sampler, schedule, 0, 0
        self.rng = np.random.default_rng(seed)
        self.position = self.rng.normal(size=len(self.centre))

    def advance(self, iterations):
        sampler = self.sampler
        if iterations and sampler.fail_while and os.path.exists(sampler.fail_while):
            raise RuntimeError("cannot reach https://user:hunter2@example.invalid/licence")
        coefficients, counts, rejected = [], [], []
        for _ in range(min(iterations, self.schedule.iterations - self.iteration)):
            if self.age == sampler.lifetime:
                os._exit(1)
            self.age += 1
            time.sleep(sampler.pause)
            noise = self.rng.normal(size=len(self.position))
            self.position = sampler.memory * self.position + np.sqrt(1 - sampler.memory**2) * noise
            rejected.append(self.rng.poisson(20))
            self.iteration += 1
            if self.schedule.kept_after(self.iteration) > self.schedule.kept_after(self.iteration - 1):
                coefficients.append(self.centre + self.root @ self.position)
                counts.append(self.rng.integers(0, 1000, sampler.ballast))
        coefficient = np.reshape(coefficients, (-1, len(self.centre)))
        count = np.array(counts, np.int16).reshape(-1, sampler.ballast)
        draws = {"coefficient": coefficient, "count": count, "flag": count[:, 0] > 500}
        return Block(draws, {"rejected": np.array(rejected, np.int32)})

    def snapshot(self):
        state = np.array(json.dumps(self.rng.bit_generator.state))
        return {"iteration": np.array(self.iteration), "position": self.position.copy(), "rng": state}

    def restore(self, snapshot):
        self.iteration, self.position = int(snapshot["iteration"]), snapshot["position"]
        self.rng.bit_generator.state = json.loads(str(snapshot["rng"]))


class ToyPosterior(Posterior):
    def __init__(self, context, draws):
        self.encoding, self.centre, self.sd = (
            Encoding.from_dict(context["encoding"]),
            context["mean"],
            context["sd"],
        )
        self.coefficient, self.n_draws = draws["coefficient"], len(draws["coefficient"])

    def _encode(self, X):
        return self.encoding.transform(X).standard

    def _evaluate(self, rows, y, quantity, draws, average):
        z = (y - self.centre - (self.coefficient[draws] @ rows.T)[:, :, None]) / self.sd
        log_density = -(z**2) / 2 - np.log(self.sd * np.sqrt(2 * np.pi))
        if quantity == "log_density":
            return logsumexp(log_density, axis=0) - np.log(len(draws)) if average else log_density
        values = ndtr(z) if quantity == "cdf" else np.exp(log_density)
        return values.mean(axis=0) if average else values

    def _span(self, rows, draws):
        means = self.centre + rows @ self.coefficient[draws].mean(axis=0)
        return means[:, None] + self.sd * np.linspace(-8, 8, 200)


class NormalEstimator:
    """One normal for every x, with a mean that its seed jitters."""

    def __init__(self, spread=1.0):
        self.spread, self.random_state = spread, None

    def fit(self, X, y):
        self.mean = y.mean() + np.random.default_rng(self.random_state).normal(0, 0.01)
        self.sd = self.spread * y.std()

    def predict_density(self, X, grid):
        density = np.exp(-(((grid - self.mean) / self.sd) ** 2) / 2) / (self.sd * np.sqrt(2 * np.pi))
        return np.tile(density, (len(X), 1))
