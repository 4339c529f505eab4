"""The estimated error of a chain's nodes, beside the true one.

Each chain is made coarse on purpose. Its own index is then sampled far more closely than that
estimate, and compared with the model's: an exact twin's, or brute force over three pulls.
"""

import sys
from collections.abc import Iterator
from statistics import median
from typing import Any

import sbgia
from checks.bracket_coverage import negative_binomial, random_cases, weibull
from sbgia.exact.horizon import Horizon
from tests.reference import two_unknowns
from tests.reference.bayesian_models import (
    Coin,
    Counts,
    NormalInverseGamma,
    SumOfEffects,
    Thinned,
    Times,
)

TWINNED = (
    Coin(),
    Counts(shape=0.5, rate=0.25),
    Times(),
    SumOfEffects(effects=1, n=0.01),
    SumOfEffects(effects=2),
    SumOfEffects(effects=4),
    NormalInverseGamma(),
    Thinned(),
)
#: The tolerance that a chain is made for, in the outcome's standard deviations.
LOOSE = 0.1
SHORT_CASES = 100
SIGNS = {"maximize": 1, "minimize": -1}


def cases() -> Iterator[tuple[sbgia.BayesianModel, dict[str, Any], float]]:
    """A model, the rest of a request, and its true index."""
    for direction, sign in SIGNS.items():
        for model in TWINNED:
            if sign > 0 or not isinstance(model, Coin | SumOfEffects | NormalInverseGamma):
                for discount in 0.8, 0.97:
                    request = {"discount": discount, "direction": direction}
                    yield model, request, sbgia.index(model.twin(), **request).index
        for kind in sbgia.NegativeBinomial, sbgia.Weibull:
            model = kind(**kind.example["state"])
            request = {"discount": 1, "remaining": 3, "direction": direction}
            yield model, request, two_unknowns.index_of(model, 1, 3, sign)


def chain_index(model: sbgia.BayesianModel, request: dict[str, Any]) -> tuple[Any, float]:
    """The interval for the index of a coarse chain, and its estimated error."""
    pulls = Horizon(request["discount"], request.get("remaining"))
    coarse = model.refined(SIGNS[request["direction"]], pulls, LOOSE * model.outcome_scale())

    class AsIfExact(type(model)):  # type: ignore[misc]
        def refined(self, *_: object) -> "AsIfExact":
            vars(self)["_chain"] = coarse._chain
            return self

        def node_allowance(self) -> float:
            return 0.0

    allowance = coarse.node_allowance()
    arm = AsIfExact(**model.model_dump())
    result = sbgia.index(arm, **request, tolerance=allowance / 6, max_paths=30_000)
    return result.interval, allowance


def short_ratios() -> list[float]:
    """True error over estimate for random arms with few pulls left, where no sample is needed."""
    ratios = []
    for case in *random_cases(SHORT_CASES, negative_binomial), *random_cases(SHORT_CASES, weibull):
        arm, sign = case["state"], SIGNS[case["direction"]]
        pulls = Horizon(case["discount"], case["remaining"])
        refined = arm.refined(sign, pulls, 2e-3 * arm.outcome_scale())
        chain, terms = refined._chain, (pulls.discount, pulls.remaining, sign)
        own = two_unknowns.short_index(
            chain.chances, chain.table.means, chain.table.likelihoods, *terms
        )
        ratios.append(abs(own - two_unknowns.index_of(arm, *terms)) / refined.node_allowance())
    return ratios


def main() -> int:
    print("| model | discount | direction | estimate, in sd | true error ÷ estimate |")
    print("| --- " * 5 + "|")
    too_small = 0
    for model, request, index in cases():
        interval, allowance = chain_index(model, request)
        low, high = ((end - index) / allowance for end in (interval.lower, interval.upper))
        too_small += low > 1 or high < -1
        row = model.name, request["discount"], request["direction"]
        share = allowance / model.outcome_scale()
        print(
            "| {} | {} | {} |".format(*row), f"{share:.1e} | {low:.2f} to {high:.2f} |", flush=True
        )
    ratios = short_ratios()
    print(f"\n{len(ratios)} short cases: median {median(ratios):.2f}, worst {max(ratios):.2f}")
    return int(too_small > 0 or max(ratios) > 1)


if __name__ == "__main__":
    sys.exit(main())
