"""What a model adds when its chain follows the posterior closely, but not exactly."""

from abc import abstractmethod

from sbgia.models.base.model import Model


class Discretised(Model):
    """A model whose posterior is a sum over nodes, with an error that no sample would show."""

    @abstractmethod
    def node_allowance(self) -> float:
        """How far the chain's index may lie from the model's. Intervals are widened by it."""
