"""The SBGIA behind the interface of a method."""

from sbgia.costs import Timing
from sbgia.methods.base import Arm, Estimate, Goal, refuse_long_work
from sbgia.methods.sbgia import sequences
from sbgia.methods.sbgia.algorithm import approximate
from sbgia.methods.sbgia.cost import run_seconds
from sbgia.methods.sbgia.settings import Settings
from sbgia.monitor import Monitor


class Sbgia(Settings):
    """The paper's approximation. Settings left out follow the paper's rules."""

    def has_fixed_work(self) -> bool:
        return self.iterations is not None and not self.refine

    def seconds(self, arm: Arm, goal: Goal) -> float:
        if self.refine:
            seconds = sequences.refinement_seconds(self, arm, goal)
        elif self.extrapolate:
            seconds = sequences.extrapolation_seconds(self, arm, goal)
        else:
            seconds = run_seconds(self, arm, goal)
        seconds = (
            arm.refined_seconds(goal.tolerance, Timing.SBGIA_PACE * seconds) + Timing.SBGIA_RUN
        )
        way_out = "lower the levels, inner paths, horizon, iterations or max_paths"
        refuse_long_work(seconds, "/method", way_out)
        return seconds

    def run(self, arm: Arm, goal: Goal, monitor: Monitor) -> Estimate:
        arm = arm.refined(goal.tolerance, monitor)
        if self.refine:
            return sequences.refine(self, arm, goal, monitor)
        if self.extrapolate:
            return sequences.extrapolate(self, arm, goal, monitor)
        return approximate(self, arm, goal, monitor, monitor.report)
