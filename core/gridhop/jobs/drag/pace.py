"""How much of a model can be meshed between two redraws, as learnt from the last edits."""

from dataclasses import dataclass

_ROUGH = {1: 1.0, 2: 0.4, 4: 0.2, 8: 0.12}  # the work for a brick at each coarseness
_TELLING = 400  # bricks, from which a time says as much about each as about the overhead
_USUAL, _COARSEST = 48, 24  # cells across a whole model
_WHOLE = 2.0  # budgets for a whole model, which has no change to find and no pieces to fit
_BEARABLE = 6.0  # budgets that are worth waiting for, where the next coarser form is ugly


def work_of(bricks: int, detail: float, coarseness: int | None) -> float:
    """A coarseness of None is for full detail, which is so much more work than plain triangles."""
    return bricks * (detail if coarseness is None else _ROUGH[coarseness])


@dataclass
class Pace:
    """A patch takes some overhead, which coarser cells do not save, and then time by its work."""

    budget: float = 0.0125  # seconds, for the work
    brick: float = 1e-5  # seconds for a unit of it
    quickest: float = 0.01  # seconds, of the recent patches
    resolution: int = _USUAL  # for when the whole model must be remade

    def work(self, budgets: float) -> float:
        """How much can be done in that time."""
        return budgets * self.budget / self.brick

    def coarseness(self, bricks: int, detail: float) -> int | None:
        for coarseness, budgets in ((None, 1.0), (1, 1.5), (2, 1.5), (4, _BEARABLE)):
            if work_of(bricks, detail, coarseness) <= self.work(budgets):
                return None if coarseness == 1 and detail == 1 else coarseness
        return 8

    def learn(self, work: float, seconds: float) -> None:
        """Part of the way, to ride out a single slow frame."""
        self.quickest = min(1.1 * self.quickest + 1e-4, seconds)
        seen = max(seconds - 0.8 * self.quickest, 1e-6) / max(work, 1)
        # A time also tells if it was long, or was foreseen to be.
        long = max(seconds - self.quickest, 4 * work * self.brick) > 2 * self.budget
        trust = 1 if long else work / (work + _TELLING)
        self.brick *= (seen / self.brick) ** (trust / 2)

    def gave_up(self, work: float, seconds: float) -> None:
        """It would have taken this long."""
        self.brick = max(self.brick, seconds / max(work, 1))

    def learn_whole(self, seconds: float) -> None:
        """Time goes as the square of the resolution."""
        fluid = self.resolution * (_WHOLE * self.budget / max(seconds, 1e-6)) ** 0.5
        wanted = max(fluid, min(fluid * (_BEARABLE / _WHOLE) ** 0.5, _USUAL), _COARSEST)
        if abs(wanted / self.resolution - 1) > 0.1:
            self.resolution = round(min(max(wanted, 0.7 * self.resolution), 1.2 * self.resolution))
