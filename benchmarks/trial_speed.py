"""Trials on fitted indices, beside their targets: 200 patients, three arms, FLGI in blocks of 10.

A simulation of 1,000 replications at a fixed critical value runs 4,000 trials, with its nulls. The
fit is timed whole, and the trials on a part of them. Name some rows to run only those.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import sbgia
from benchmarks.measure import duration, peak_megabytes, print_header, print_row, threads
from sbgia.monitor import Monitor
from sbgia.trials.simulation.plan import plan_simulation

ARMS, REPLICATIONS, MINUTE = "abc", 1000, 60.0
TRIAL = {"discount": 0.99, "patients": 200, "control": "a", "test": {"critical_value": 2}}
TRIAL |= {"arms": [{"name": arm} for arm in ARMS], "rule": {"name": "flgi", "block": 10}}


def design(model: str, state: dict, truths: list[dict], **fields: Any) -> dict:
    truth = dict(zip(ARMS, truths, strict=True))
    return TRIAL | {"model": model, "state": state, "truth": truth} | fields


def means(*values: float, **others: float) -> list[dict]:
    return [{"mean": value} | others for value in values]


def robust(family: str, firm: dict, vague: dict) -> dict:
    parts = {"weight": 0.8} | firm, {"weight": 0.2} | vague
    return {"prior": [{"family": family} | part for part in parts]}


SIZE = {"family": "log_normal", "mu": 0.5, "sigma": 0.6}
SITES = design(
    "gaussian_random_effects",
    {"mean": 0, "mean_sd": 1, "noise_shape": 3, "noise_scale": 2}
    | {"cluster_shape": 3, "cluster_scale": 0.3},
    means(0.1, 0.2, 0.5, sd=1.1, cluster_sd=0.35),
    clusters=[f"site {number}" for number in range(12)],
)
#: Each design with its target, and the replications that are timed.
DESIGNS = {
    "binary mixture": (
        design(
            "bernoulli",
            robust("beta", {"alpha": 19, "beta": 58}, {"alpha": 1, "beta": 1}),
            [{"p": p} for p in (0.25, 0.3, 0.45)],
        ),
        2 * MINUTE,
        1000,
    ),
    "count mixture": (
        design(
            "poisson",
            robust("gamma", {"shape": 20, "rate": 10}, {"shape": 2, "rate": 1}),
            means(2, 2.2, 3),
        ),
        2 * MINUTE,
        250,
    ),
    "time mixture": (
        design(
            "exponential",
            robust("gamma", {"shape": 20, "rate": 200}, {"shape": 3, "rate": 20}),
            means(10, 11, 15),
        ),
        2 * MINUTE,
        250,
    ),
    "t prior": (
        design(
            "gaussian_t_prior", {"location": 0, "scale": 0.5, "df": 3, "sd": 1}, means(0, 0.1, 0.4)
        ),
        2 * MINUTE,
        250,
    ),
    "categorical": (
        design(
            "categorical",
            {"scores": [0, 1, 2, 3, 4]},
            [{"probabilities": [0.2 - d, 0.2 - d, 0.2, 0.2 + d, 0.2 + d]} for d in (0, 0.02, 0.1)],
        ),
        2 * MINUTE,
        250,
    ),
    "negative binomial": (
        design(
            "negative_binomial",
            {"mean": {"family": "gamma", "shape": 3, "rate": 1.5}, "size": SIZE},
            means(2, 1.8, 1.2, size=1.5),
            direction="minimize",
        ),
        20 * MINUTE,
        25,
    ),
    "Weibull": (
        design(
            "weibull",
            {"scale": SIZE | {"mu": 2.3, "sigma": 0.5}, "shape": SIZE | {"mu": 0.3, "sigma": 0.25}},
            [{"scale": scale, "shape": 1.3} for scale in (10, 11, 15)],
        ),
        20 * MINUTE,
        25,
    ),
    "12 sites": (SITES, 20 * MINUTE, 25),
}


def once(work: Callable[[], Any]) -> tuple[float, Any]:
    """A second run would find the fit in memory."""
    started = time.process_time()
    value = work()
    return time.process_time() - started, value


def error_of(result: Any) -> str:
    fit = result.index_fit
    return f"errs by {fit.rms_error:.2%}, at most {fit.max_error:.2%}" if fit else "a table"


def simulation(name: str) -> None:
    fields, target, timed = DESIGNS[name]
    sbgia.simulate(fields | {"discount": 0.3, "patients": 70, "replications": 2})  # loads kernels
    fields = fields | {"replications": timed}
    fit, _ = once(lambda: (own := plan_simulation(fields).fit) and own.compute((), Monitor()))
    trials, result = once(partial(sbgia.simulate, fields))
    work = f"1,000 trials, {name} (timed on {timed:,}; fit {duration(fit)}, {error_of(result)})"
    print_row(work, fit + trials * REPLICATIONS / timed, "the target", target)


def allocation() -> None:
    random = np.random.default_rng(1)
    effects, arms = random.normal(0, 0.3, 12), []
    for arm, truth in SITES["truth"].items():
        sites = random.integers(12, size=20)
        values = random.normal(truth["mean"] + effects[sites])
        pairs = zip(values.tolist(), sites.tolist(), strict=True)
        arms.append({"name": arm, "observed": [{"value": v, "cluster": c} for v, c in pairs]})
    fields = SITES | {"arms": arms, "cluster": "site 2"}
    sbgia.allocate(fields | {"discount": 0.3, "rule": {"name": "flgi", "block": 2, "samples": 16}})
    seconds, result = once(partial(sbgia.allocate, fields))
    print_row(f"one FLGI allocation, 12 sites ({error_of(result)})", seconds, "the target", 30.0)


def fitted_trials(*names: str) -> None:
    for name in names or [*DESIGNS, "allocation"]:
        allocation() if name == "allocation" else simulation(name)


if __name__ == "__main__":
    print_header()
    with threads(1):
        fitted_trials(*sys.argv[1:])
    print(f"\nPeak memory: {peak_megabytes():,.0f} MB")
