"""What a model adds when its chain follows the posterior closely, but not exactly."""

from abc import abstractmethod
from typing import Self

from sbgia.exact.horizon import Horizon
from sbgia.models.base.model import Model


class Discretised(Model):
    """A model whose posterior is a sum over nodes, with an error that no sample would show."""

    def refined(self, sign: int, pulls: Horizon, tolerance: float) -> Self:
        """The same belief, on nodes that suit this index. Methods call it before they sample."""
        return self

    def refined_seconds(self, pulls: Horizon, tolerance: float, seconds: float) -> float:
        """Roughly the time to refine it and then do what takes `seconds` on its present nodes."""
        return seconds

    def posterior_weights(self) -> list[float] | dict[str, list[float]] | None:
        """Of the prior's components. With several unknowns, by the name of each that is mixed."""
        return None

    def cautions(self) -> dict[str, str]:
        """Warnings about the posterior, by code."""
        return {}

    @abstractmethod
    def node_allowance(self) -> float:
        """How far the chain's index may lie from the model's. Intervals are widened by it."""
