"""How often the bracket's 95% interval holds the exact index, on random cases."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.stats import binom

import sbgia
from tests.reference import two_unknowns
from tests.reference.bayesian_models import NormalInverseGamma, Thinned
from tests.reference.brute_force import three_category_index
from tests.reference.random_effects import PAPER_PRIOR

#: How seldom a true 95% interval may fail a row. At 500 cases, 460 must then hold.
FALSE_ALARM = 0.002
#: Degrees of freedom, or a shape, at which a prior is within about 10⁻⁶ of its limit.
NEARLY_INFINITE = 1e6
COLUMNS = "cases", "held", "converged", "bad_held", "bad_wider"
BAD_FIT = {"name": "bracket", "pilot_paths": 8, "knots": 2, "draws": 2}


def spread(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def bernoulli(random: Generator) -> sbgia.Model:
    return sbgia.Bernoulli(alpha=spread(random, 0.05, 300), beta=spread(random, 0.05, 300))


def rare_success(random: Generator) -> sbgia.Model:
    return sbgia.Bernoulli(alpha=spread(random, 0.001, 1), beta=spread(random, 1, 500))


def gaussian(random: Generator) -> sbgia.Model:
    sd = spread(random, 1e-3, 1e3)
    return sbgia.Gaussian(mean=random.normal(0, 10 * sd), n=spread(random, 0.05, 300), sd=sd)


def poisson(random: Generator) -> sbgia.Model:
    shape = spread(random, 0.1, 300)
    return sbgia.Poisson(shape=shape, rate=shape / spread(random, 0.05, 50))


def exponential(random: Generator) -> sbgia.Model:
    """From a shape of 2 down, the variance is infinite and the bracket says so."""
    return sbgia.Exponential(shape=2 + spread(random, 0.2, 300), rate=spread(random, 1e-3, 1e3))


def gaussian_unknown_variance(random: Generator) -> sbgia.Model:
    shape, sd = 1 + spread(random, 0.2, 150), spread(random, 1e-3, 1e3)
    mean, n = random.normal(0, 10 * sd), spread(random, 0.2, 300)
    return sbgia.GaussianUnknownVariance(mean=mean, n=n, shape=shape, scale=shape * sd**2)


def markov_chain(random: Generator) -> sbgia.Model:
    size = int(random.integers(2, 30))
    moves = random.dirichlet(np.full(size, spread(random, 0.05, 2)), size)
    rewards = random.normal(0, 3, size).round() * spread(random, 1e-3, 1e3)
    return sbgia.MarkovChain(transitions=moves.tolist(), rewards=rewards.tolist())


def categorical(random: Generator) -> sbgia.Model:
    """Three categories, of which two share a score."""
    return sbgia.Categorical(alpha=[spread(random, 0.05, 200) for _ in range(3)], scores=[0, 0, 1])


def three_scores(random: Generator) -> sbgia.Model:
    """The last category is often rare, and far better or worse than the others."""
    alpha = [spread(random, 0.01, 300), spread(random, 0.01, 30), spread(random, 0.003, 3)]
    far = float(random.choice([-1, 1])) * spread(random, 2, 100)
    return sbgia.Categorical(alpha=alpha, scores=[0, 1, far])


def gaussian_t_prior(random: Generator) -> sbgia.Model:
    sd = spread(random, 1e-3, 1e3)
    location, scale = random.normal(0, 10 * sd), sd * spread(random, 0.06, 4)
    return sbgia.GaussianTPrior(location=location, scale=scale, df=spread(random, 2.5, 100), sd=sd)


def two_modes(random: Generator) -> sbgia.Model:
    """A mixture of two firm components that lie apart, for any of the four likelihoods."""
    kind, weights = random.integers(4), [1.0, spread(random, 0.02, 1)]
    firmness = [spread(random, 8, 400) for _ in weights]
    if kind == 0:
        means = random.permutation([random.uniform(0.03, 0.35), random.uniform(0.55, 0.97)])
        parts = [
            {"family": "beta", "alpha": n * mean, "beta": n * (1 - mean)}
            for n, mean in zip(firmness, means, strict=True)
        ]
    elif kind == 3:
        means = random.permutation([0, spread(random, 0.7, 5)])
        parts = [
            {"family": "normal", "mean": mean, "sd": n**-0.5}
            for n, mean in zip(firmness, means, strict=True)
        ]
    else:
        means = spread(random, 0.2, 20) * random.permutation([1, spread(random, 2, 6)])
        parts = [
            {"family": "gamma", "shape": n, "rate": n / mean}
            for n, mean in zip(firmness, means, strict=True)
        ]
    prior = [part | {"weight": weight} for part, weight in zip(parts, weights, strict=True)]
    if kind == 3:
        return sbgia.Gaussian(prior=prior, sd=1)
    return (sbgia.Bernoulli, sbgia.Poisson, sbgia.Exponential)[kind](prior=prior)


def gaussian_random_effects(random: Generator) -> sbgia.Model:
    sd = spread(random, 1e-3, 1e3)
    return sbgia.GaussianRandomEffects(
        mean=random.normal(0, 10 * sd),
        mean_sd=sd * spread(random, 0.05, 3),
        noise_shape=NEARLY_INFINITE,
        noise_scale=NEARLY_INFINITE * sd**2,
        cluster_shape=NEARLY_INFINITE,
        cluster_scale=NEARLY_INFINITE * (sd * spread(random, 0.05, 3)) ** 2,
        clusters=1,
    )


def known_clusters(random: Generator) -> sbgia.Model:
    """Random effects after so many outcomes that only the draw of the next cluster is left."""
    size = int(random.integers(2, 6))
    parts = [{"count": 10**8, "mean": mean, "sd": 1e-3} for mean in random.normal(size=size)]
    return sbgia.GaussianRandomEffects(
        **PAPER_PRIOR | {"clusters": size},
        upcoming=[int(random.integers(size))],
        cluster_weights=random.dirichlet(np.full(size, 2)).tolist(),
        observed={"clusters": parts},
    )


def log_normal(random: Generator, median: float, widest: float) -> dict[str, Any]:
    return {"family": "log_normal", "mu": np.log(median), "sigma": spread(random, 0.05, widest)}


def sample_size(random: Generator) -> int:
    return int(random.choice([0, 0, 3, 10, 30]))


def negative_binomial(random: Generator) -> sbgia.Model:
    """Both are unknown. The data may come from up to three times the prior's mean."""
    shape, mean, size = spread(random, 0.7, 30), spread(random, 0.2, 4), spread(random, 0.7, 10)
    truth = mean * spread(random, 1 / 3, 3)
    return sbgia.NegativeBinomial(
        mean={"family": "gamma", "shape": shape, "rate": shape / mean},
        size=log_normal(random, size, 0.8),
        observed=random.negative_binomial(
            size, size / (size + truth), sample_size(random)
        ).tolist(),
    )


def weibull(random: Generator) -> sbgia.Model:
    """Both are unknown, and about a quarter of the times are censored."""
    scale, shape = spread(random, 1e-3, 1e3), spread(random, 0.8, 3)
    times = scale * spread(random, 1 / 2, 2) * random.weibull(shape, sample_size(random))
    return sbgia.Weibull(
        scale=log_normal(random, scale, 0.8),
        shape=log_normal(random, shape, 0.5) | {"lower": 0.5},
        observed=[
            {"time": t, "event": False} if random.random() < 0.25 else t for t in times.tolist()
        ],
    )


def negative_binomial_as_poisson(random: Generator) -> sbgia.Model:
    twin: Any = poisson(random)
    mean = {"family": "gamma", "shape": twin.shape, "rate": twin.rate}
    return sbgia.NegativeBinomial(mean=mean, size=NEARLY_INFINITE**2)


def weibull_as_exponential(random: Generator) -> sbgia.Model:
    return sbgia.Weibull(scale=log_normal(random, spread(random, 1e-3, 1e3), 0.8), shape=1)


def two_functions(random: Generator) -> sbgia.Model:
    """Users' models with two unknowns, whose index is known at any horizon."""
    if random.random() < 0.5:
        return Thinned(a=spread(random, 0.5, 30), b=spread(random, 0.5, 30))
    shape, sd = 2 + spread(random, 0.5, 50), spread(random, 1e-3, 1e3)
    mean, n = random.normal(0, 10 * sd), spread(random, 0.5, 100)
    return NormalInverseGamma(mean=mean, n=n, shape=shape, scale=shape * sd**2)


def calibrated_twin(arm: Any) -> sbgia.Model:
    """The same arm in a model that has calibration."""
    match arm:
        case sbgia.Categorical(alpha=[*failures, successes]):
            return sbgia.Bernoulli(alpha=successes, beta=sum(failures))
        case sbgia.NegativeBinomial():
            return sbgia.Poisson(shape=arm.mean.shape, rate=arm.mean.rate)
        case sbgia.Weibull():
            return sbgia.Exponential(prior=arm.scale.model_dump() | {"mu": -arm.scale.mu})
        case sbgia.BayesianModel():
            return arm.twin()
        case sbgia.GaussianRandomEffects(upcoming=[first]):
            means = [part.mean for part in arm.observed.clusters]
            moves = arm.clusters * [arm.cluster_weights]
            return sbgia.MarkovChain(transitions=moves, rewards=means, current=first)
        case sbgia.GaussianRandomEffects():
            noise = arm.noise_scale / arm.noise_shape
            belief = arm.mean_sd**2 + arm.cluster_scale / arm.cluster_shape
            return sbgia.Gaussian(mean=arm.mean, n=noise / belief, sd=noise**0.5)
    return arm


def exact_bounds(case: dict[str, Any], tolerance: float) -> tuple[float, float]:
    arm, sign = case["state"], 1 if case["direction"] == "maximize" else -1
    if "remaining" in case and isinstance(arm, sbgia.BayesianModel):
        index = two_unknowns.index_of(arm, case["discount"], case["remaining"], sign)
        return index, index
    if "remaining" in case:
        scores, pulls = [sign * score for score in arm.scores], case["remaining"]
        index = sign * three_category_index(arm.alpha, scores, case["discount"], pulls)
        return index, index
    twin = case | {"state": calibrated_twin(arm)}
    exact = sbgia.index(**twin, method="calibration", tolerance=tolerance).interval
    return exact.lower, exact.upper


#: How many cases of each kind.
ARMS: dict[Callable[[Generator], sbgia.Model], int] = {
    bernoulli: 250,
    gaussian: 250,
    rare_success: 100,
    poisson: 50,
    exponential: 50,
    gaussian_unknown_variance: 50,
    markov_chain: 50,
    categorical: 50,
    three_scores: 200,
    gaussian_t_prior: 50,
    two_modes: 120,
    gaussian_random_effects: 50,
    known_clusters: 50,
    negative_binomial: 50,
    weibull: 50,
    negative_binomial_as_poisson: 30,
    weibull_as_exponential: 30,
    two_functions: 30,
}
#: For those that are compared with brute force, which needs a last pull: the most pulls left.
MOST_PULLS = {three_scores: 29, negative_binomial: 3, weibull: 3}


def random_cases(
    count: int, draw_arm: Callable[[Generator], sbgia.Model], highest_discount: float = 0.99
) -> Iterator[dict[str, Any]]:
    random = np.random.default_rng(list(draw_arm.__name__.encode()))
    for seed in range(count):
        most = MOST_PULLS.get(draw_arm)
        limit = {"remaining": 2 + seed % (most - 1)} if most else {}
        yield limit | {
            "state": draw_arm(random),
            "discount": 1 - spread(random, 1 - highest_discount, 0.5),
            "direction": str(random.choice(["maximize", "minimize"])),
            "seed": seed,
        }


def score(case: dict[str, Any]) -> Counter[str]:
    """Whether the default fit and a deliberately bad one hold the exact index."""
    good = sbgia.index(**case, method="bracket")
    bad = sbgia.index(**case, method=BAD_FIT, max_paths=4096)
    widths = [result.interval.upper - result.interval.lower for result in (good, bad)]
    tolerance = max(widths[0] / 50, good.diagnostics["tolerance"] / 1000)
    lower, upper = exact_bounds(case, tolerance)

    def holds(result: sbgia.IndexResult) -> bool:
        return result.interval.lower <= upper and lower <= result.interval.upper

    return Counter(
        cases=1,
        held=holds(good),
        converged=good.converged,
        bad_held=holds(bad),
        bad_wider=widths[1] > widths[0],
    )


def holds_often_enough(counts: Counter[str]) -> bool:
    least = binom.ppf(FALSE_ALARM, counts["cases"], 0.95)
    return bool(min(counts["held"], counts["bad_held"]) >= least)


def main(names: list[str]) -> int:
    arms = {arm.__name__: arm for arm in ARMS}
    if unknown := set(names) - set(arms):
        sys.exit(f"no cases for {', '.join(unknown)}; choose from {', '.join(arms)}")
    print("| model | cases | held | converged | bad fit held | bad fit wider | CPU |")
    print("| --- " * 7 + "|")
    rows: dict[str, Counter[str]] = {}
    for name in names or arms:
        count, began = ARMS[arms[name]], time.process_time()
        rows[name] = sum(map(score, random_cases(count, arms[name])), Counter())
        figures = " | ".join(str(rows[name][column]) for column in COLUMNS)
        print(f"| {name} | {figures} | {time.process_time() - began:.0f} s |", flush=True)
    if {"bernoulli", "gaussian"} <= set(rows):
        rows["bernoulli and gaussian"] = rows["bernoulli"] + rows["gaussian"]
    rows["all"] = sum((rows[name] for name in names or arms), Counter())
    failed = [name for name, counts in rows.items() if not holds_often_enough(counts)]
    for name in failed:
        print(f"{name}: the interval holds too seldom")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
