"""Figures, rules and fields as short plain text."""

import json
import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

from sbgia.trials.design.result import IndexFit
from sbgia.trials.simulation.result import Figure, RuleFigures, Simulation

ABSENT = "n/a"


def labelled_rules(result: Simulation) -> dict[str, RuleFigures]:
    """By name, with its place added where several rules share one."""
    names = [each.rule["name"] for each in result.rules]
    return {
        f"{name} #{place}" if names.count(name) > 1 else name: each
        for place, (name, each) in enumerate(zip(names, result.rules, strict=True), 1)
    }


def type_i_errors(result: Simulation, rule: RuleFigures) -> dict[str, Figure]:
    """By the circumstance in which each was measured."""
    errors = {f"at {setting(null.truth)}": null.type_i_error for null in rule.nulls}
    others = {
        "without calibration": result.design["test"]["alpha"] and rule.type_i_error_uncalibrated,
        "under drift": rule.type_i_error_drift if result.design["drift"] else None,
    }
    return errors | {when: error for when, error in others.items() if error}


def error_limit(result: Simulation) -> float:
    """The test's level or, without one, what its critical value means by Bonferroni's bound."""
    test, comparisons = result.design["test"], len(result.rules[0].arms) - 1
    return test["alpha"] or min(comparisons * NormalDist().cdf(-test["critical_value"]), 1.0)


def fit_error(fit: IndexFit) -> str:
    """One sentence, for every result whose rule used fitted indices."""
    return (
        f"Indices were fitted to {fit.fitted_beliefs:,} true ones. On {fit.held_out_beliefs:,} "
        f"other beliefs they erred by {fit.rms_error:.2%} of the outcome's sd (root mean square), "
        f"and by {fit.max_error:.2%} at most."
    )


def amount(figure: Figure | None) -> str:
    """The mean, to the two leading digits of its standard error."""
    if figure is None:
        return ABSENT
    if not 1e-5 <= figure.se < 1e6:
        is_rounding = figure.se < 1e-14 * abs(figure.mean)
        return f"{figure.mean:.6g} ({0 if is_rounding else figure.se:.2g})"
    decimals = max(0, 1 - math.floor(math.log10(figure.se)))
    return f"{figure.mean:z.{decimals}f} ({figure.se:.{decimals}f})"


def percent(figure: Figure | None) -> str:
    if figure is None:
        return ABSENT
    decimals = 2 if 0 < figure.se < 0.001 else 1
    return f"{figure.mean:.{decimals}%} ({100 * figure.se:.{decimals}f})"


def setting(value: Any) -> str:
    """A value of a design, without JSON's quotes and braces."""
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {setting(v)}" for name, v in value.items() if v is not None)
    if isinstance(value, list):
        return f"[{'; '.join(map(setting, value))}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value)
