"""Models written as two functions, most of them with a twin whose index is known exactly."""

import numpy as np
from scipy import stats

import sbgia


class Coin(sbgia.BayesianModel):
    """The twin of `Bernoulli`."""

    alpha: float = 1
    beta: float = 1

    def prior(self):
        return {"chance": stats.beta(self.alpha, self.beta)}

    def outcome(self, chance):
        return stats.bernoulli(chance)

    def twin(self):
        return sbgia.Bernoulli(alpha=self.alpha, beta=self.beta)


class Counts(sbgia.BayesianModel):
    """The twin of `Poisson`."""

    shape: float = 2
    rate: float = 1

    def prior(self):
        return {"mean": stats.gamma(self.shape, scale=1 / self.rate)}

    def outcome(self, mean):
        return stats.poisson(mean)

    def twin(self):
        return sbgia.Poisson(shape=self.shape, rate=self.rate)


class Times(sbgia.BayesianModel):
    """The twin of `Exponential`. Its mean outcome falls as its parameter rises."""

    shape: float = 5
    rate: float = 4

    def prior(self):
        return {"hazard": stats.gamma(self.shape, scale=1 / self.rate)}

    def outcome(self, hazard):
        return stats.expon(scale=1 / hazard)

    def twin(self):
        return sbgia.Exponential(shape=self.shape, rate=self.rate)


class NormalInverseGamma(sbgia.BayesianModel):
    """The twin of `GaussianUnknownVariance`, whose two unknowns are dependent."""

    mean: float = 0
    n: float = 1
    shape: float = 3
    scale: float = 2

    def prior(self):
        return {
            "variance": stats.invgamma(self.shape, scale=self.scale),
            "mean": lambda variance: stats.norm(self.mean, np.sqrt(variance / self.n)),
        }

    def outcome(self, mean, variance):
        return stats.norm(mean, np.sqrt(variance))

    def twin(self):
        return sbgia.GaussianUnknownVariance(**self.model_dump(exclude={"observed"}))


class SumOfEffects(sbgia.BayesianModel):
    """The twin of `Gaussian`. Data tell only the effects' sum, so the posterior is a ridge."""

    effects: int = 2
    n: float = 1
    sd: float = 1

    def prior(self):
        each = stats.norm(0, self.sd / np.sqrt(self.n * self.effects))
        return dict.fromkeys("abcd"[: self.effects], each)

    def outcome(self, a, b=0, c=0, d=0):
        return stats.norm(a + b + c + d, self.sd)

    def twin(self):
        return sbgia.Gaussian(mean=0, n=self.n, sd=self.sd)


class Thinned(sbgia.BayesianModel):
    """The twin of `Poisson`: a Gamma(a + b) rate times a Beta(a, b) share is Gamma(a)."""

    a: float = 2
    b: float = 3

    def prior(self):
        return {"rate": stats.gamma(self.a + self.b), "share": stats.beta(self.a, self.b)}

    def outcome(self, rate, share):
        return stats.poisson(rate * share)

    def twin(self):
        return sbgia.Poisson(shape=self.a, rate=1)
