"""How much of a model can be meshed between two redraws, as learnt from the last edits."""

from dataclasses import dataclass
from typing import NamedTuple

from gridhop.meshing.reach import FEW_BRICKS

_ROUGH = {1: 1.0, 2: 0.4, 4: 0.2, 8: 0.12}  # the work for a brick at each coarseness
_MANY = 4 * FEW_BRICKS  # more than so many are found eight at a time
_FILLED = 0.35  # of those, that have surface
_LEARNING = 0.7  # of the way, to ride out a single slow frame
_USUAL, _COARSEST = 48, 24  # cells across a whole model
# In budgets:
_STEP = 2.0  # to find the bricks and mesh them. With all the rest, that is 30 steps a second
_SAVING = 1.0  # to save less, the style is not given up
_DETAIL = 1.8  # for the work at full resolution, which is worth a slower step
_MOST_OVERHEAD = 4.0  # the rest of a slow patch is put down to its work
_WHOLE = 2.0  # for a whole model, which has no change to find and no pieces to fit
_BEARABLE = 6.0  # worth waiting for, where the next coarser form is ugly


class Cost(NamedTuple):
    """Of a patch."""

    overheads: float
    work: float


def cost_of(bricks: int, detail: float, coarseness: int | None) -> Cost:
    """A coarseness of None is for full detail, which is so much more than plain triangles."""
    filled = min(bricks, _MANY + _FILLED * (bricks - _MANY))
    if coarseness is None:
        return Cost(detail, filled * detail)
    return Cost(1.0, filled * _ROUGH[coarseness])


@dataclass
class Pace:
    """A patch takes some overhead, which coarser cells do not save, and then time by its work."""

    budget: float = 0.0125  # seconds: the measure of all the limits
    brick: float = 1e-5  # seconds for a unit of work
    overhead: float = 0.004  # seconds
    search: float = 0.006  # seconds that it takes to find the bricks
    resolution: int = _USUAL  # for when the whole model must be remade

    def work(self, budgets: float) -> float:
        """How much can be done in that time."""
        return budgets * self.budget / self.brick

    def seconds(self, cost: Cost) -> float:
        return cost.overheads * self.overhead + cost.work * self.brick

    def coarseness(self, bricks: int, detail: float) -> int | None:
        full, plain = (self.seconds(cost_of(bricks, detail, c)) for c in (None, 1))
        in_time = max(_STEP * self.budget - self.search, plain + _SAVING * self.budget)
        for coarseness, budgets in ((1, _DETAIL), (2, _DETAIL), (4, _BEARABLE)):
            if cost_of(bricks, detail, coarseness).work <= self.work(budgets):
                return None if coarseness == 1 and full <= in_time else coarseness
        return 8

    def learn(self, cost: Cost, seconds: float) -> None:
        """Each of the two costs takes the blame for its share of what was foreseen."""
        foreseen = self.seconds(cost)
        error, share = max(seconds, 1e-6) / foreseen, cost.work * self.brick / foreseen
        self.brick *= error ** (_LEARNING * share)
        overhead = self.overhead * error ** (_LEARNING * (1 - share))
        self.overhead = min(overhead, _MOST_OVERHEAD * self.budget)
        self.brick += (overhead - self.overhead) * cost.overheads / max(cost.work, 1)

    def learn_search(self, seconds: float) -> None:
        self.search *= (max(seconds, 1e-6) / self.search) ** _LEARNING

    def gave_up(self, cost: Cost, seconds: float) -> None:
        """It would have taken this long."""
        self.brick = max(self.brick, seconds / max(cost.work, 1))

    def learn_whole(self, seconds: float) -> None:
        """Time goes as the square of the resolution."""
        fluid = self.resolution * (_WHOLE * self.budget / max(seconds, 1e-6)) ** 0.5
        wanted = max(fluid, min(fluid * (_BEARABLE / _WHOLE) ** 0.5, _USUAL), _COARSEST)
        if abs(wanted / self.resolution - 1) > 0.1:
            self.resolution = round(min(max(wanted, 0.7 * self.resolution), 1.2 * self.resolution))
