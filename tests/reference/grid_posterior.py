"""A posterior of the mean outcome by brute force: prior density times likelihood, on a grid."""

import numpy as np


class GridPosterior:
    """`axes` maps each parameter to its rising grid and its prior's log density."""

    def __init__(self, axes, outcome, values, censored=()):
        grids = np.meshgrid(*(grid for grid, _ in axes.values()), indexing="ij", sparse=True)
        self.parameters = dict(zip(axes, grids, strict=True))
        at_grid, logs = outcome(**self.parameters), 0.0
        for grid, (_, log_prior) in zip(grids, axes.values(), strict=True):
            logs = logs + log_prior(grid) + np.log(np.gradient(grid.ravel())).reshape(grid.shape)
        density = at_grid.logpmf if hasattr(getattr(at_grid, "dist", at_grid), "pmf") else None
        with np.errstate(all="ignore"):
            for term, data in (density or at_grid.logpdf, values), (at_grid.logsf, censored):
                for value, count in zip(*np.unique(data, return_counts=True), strict=True):
                    logs = logs + count * term(value)
        weights = np.exp(np.nan_to_num(logs, nan=-np.inf) - np.nanmax(logs))
        self.chances = weights / weights.sum()
        self.means = np.broadcast_to(at_grid.mean(), weights.shape)
        self.mean = self.expected(self.means)
        self.sd = np.sqrt(self.expected((self.means - self.mean) ** 2))

    def expected(self, values):
        return (self.chances * values).sum()

    def chance_below(self, mean):
        return self.expected(self.means < mean)
