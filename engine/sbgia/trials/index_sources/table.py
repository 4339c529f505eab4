"""Every index that a trial can need, from one backward induction."""

from typing import Any, cast

from sbgia.caching import cached_property
from sbgia.compiled import Floats, Integers
from sbgia.costs import Effort, Timing
from sbgia.indices.table import IndexArray, index_array, plan_array
from sbgia.methods.calibration import Calibration
from sbgia.models.base.trial import TabulatedTrialModel
from sbgia.trials.index_sources.base import IndexSource, holding

# Binary arms often meet in the same belief, and their tables are cheap enough to show it.
_BINARY_TOLERANCE = 2e-6


class TableSource(IndexSource):
    effort = Effort.TABLE

    def indices(self, statistics: Floats, sites: Integers, /) -> Floats:
        return self.model.look_up(self._table.indices, statistics)

    @property
    def error(self) -> float:
        return min(self._table.error, self.tolerance)

    @property
    def seconds(self) -> float:
        return Timing.TABLE

    def setup_seconds(self) -> float:
        return plan_array(self.model, **self._fields).seconds

    @property
    def model(self) -> TabulatedTrialModel:
        return cast(TabulatedTrialModel, self.arm.belief)

    @cached_property
    def _table(self) -> IndexArray:
        memory = self._memory(self.model.table_size(self.observations), self.observations)
        with holding(memory, self.monitor):
            if not memory.values:
                quiet = self.monitor.part(0, 0)
                memory.values["table"] = index_array(self.model, quiet, **self._fields)
            return memory.values["table"]

    @cached_property
    def tolerance(self) -> float:
        share = _BINARY_TOLERANCE if self.model.family().binary else Calibration.default_tolerance
        return self.arm.request.tolerance or share * self.model.outcome_scale()

    @property
    def _fields(self) -> dict[str, Any]:
        return {
            "discount": self.arm.request.discount,
            "direction": self.arm.request.direction,
            "observations": self.observations,
            "tolerance": self.tolerance,
        }
