"""How much of a model can be meshed between two redraws, as learnt from the last edits."""

from dataclasses import dataclass

_WORK = {1: 1.0, 2: 0.3, 4: 0.12, 8: 0.06}  # for a brick at each coarseness
_OVERHEAD, _MOST_OVERHEAD = 40.0, 0.008  # of any call: in bricks, and at most in seconds
_USUAL, _COARSEST = 48, 24  # cells across a whole model
_BEARABLE = 3.0  # budgets that are worth waiting for, where the next coarser form is ugly


@dataclass
class Pace:
    budget: float = 0.03  # seconds
    brick: float = 1.5e-4  # seconds for one at full resolution
    resolution: int = _USUAL  # for when the whole model must be remade

    def bricks(self, budgets: float) -> int:
        """How many can be meshed at full resolution in that time."""
        return int(budgets * self.budget / self.brick)

    def coarseness(self, bricks: int) -> int:
        limits = {1: 1.0, 2: 1.0, 4: _BEARABLE}
        return next((c for c, n in limits.items() if bricks * _WORK[c] <= self.bricks(n)), 8)

    def learn(self, bricks: int, coarseness: int, seconds: float) -> None:
        """Half way, to ride out a single slow frame."""
        self.brick = (self.brick * _for_a_brick(bricks, coarseness, seconds)) ** 0.5

    def gave_up(self, bricks: int, coarseness: int, seconds: float) -> None:
        """The work would have taken this long."""
        self.brick = max(self.brick, _for_a_brick(bricks, coarseness, seconds))

    def learn_whole(self, seconds: float) -> None:
        """Time goes as the square of the resolution."""
        fluid = self.resolution * (self.budget / max(seconds, 1e-6)) ** 0.5
        wanted = max(fluid, min(fluid * _BEARABLE**0.5, _USUAL), _COARSEST)
        if abs(wanted / self.resolution - 1) > 0.1:
            self.resolution = round(min(max(wanted, 0.7 * self.resolution), 1.2 * self.resolution))


def _for_a_brick(bricks: int, coarseness: int, seconds: float) -> float:
    work = max(bricks, 1) * _WORK[coarseness]
    return max(seconds / (work + _OVERHEAD), (seconds - _MOST_OVERHEAD) / work, 1e-7)
