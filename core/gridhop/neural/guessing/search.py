"""Picks an answer to each open question, by trying them on the network itself.

There can be thousands of combinations, so the search changes one answer at a time, and looks
wider only while nothing resembles a distance. Its budget counts arithmetic, not time, so the same
file gives the same guess on a slow machine.
"""

import heapq
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.guessing.likeness import EVALUATIONS, Verdict
from gridhop.steps import Steps

_COMMON = 0.041  # answers that cost more are tried only if they are cheap to try, or needed
_RARE = 0.15  # and these only if nothing else makes a shape
_QUICK, _CAREFUL = 48, 384  # surface samples
_KEPT = 12
_CONVINCING = 0.3
_CALL = 8e7  # what one trial costs beside its products, in multiplications
# Budgets, in multiplications: for a field that is a fine distance, any shape, or nothing so far.
_EASY, _FAIR, _FULL = 5e9, 1.5e10, 5e10
_DEAREST = 5e8

Answers = tuple[str, ...]


class Result(NamedTuple):
    choice: Choice
    verdict: Verdict
    loss: float  # the verdict's, and the answers' costs
    plausible: bool
    rarity: float  # the answers' costs


class Search:
    def __init__(
        self,
        questions: Mapping[str, Question],
        trial: Callable[[Choice, int], Steps[Verdict]],
        body: Body,
    ) -> None:
        self._names = list(questions)
        self._costs = [question.costs for question in questions.values()]
        self._trial = trial
        # Among thousands of answers, some will make even random weights look a little like a shape.
        self._worst = 1.2 if body.trained else 0.8
        self._price = _CALL + body.weights * _QUICK * EVALUATIONS
        self._tried: dict[Answers, Result] = {}

    def best(self) -> Steps[list[Result]]:
        """The results worth a second look, the best first."""
        likeliest = tuple(min(costs, key=costs.__getitem__) for costs in self._costs)
        yield from self._try(likeliest)
        yield from self._descend(likeliest, _COMMON, _FULL)
        yield from self._descend(self._leaders(1)[0], _RARE, _EASY)
        for budget, rarest in ((_FAIR, _RARE), (_FULL, math.inf)):
            for answers in (yield from self._likeliest()) if self._needed() >= budget else ():
                if self._needed() < budget or self._spent(budget) or self._cost(answers) > rarest:
                    break
                yield from self._try(answers)
            for answers in self._leaders(2) if self._needed() >= budget else ():
                yield from self._descend(answers, rarest, budget * 1.4)
        leaders = self._leaders(_KEPT)
        lowest = self._loss(leaders[0])
        close = [a for a in leaders[:4] if self._loss(a) < lowest * 1.2 + 0.03]
        if likeliest not in close and self._loss(likeliest) < lowest * 2:
            close.append(likeliest)  # a few samples may have wronged it
        count = _CAREFUL if self._price < 1.5 * _CALL else _CAREFUL // 2
        careful: dict[Answers, Result] = {}
        for answers in dict.fromkeys([*close, *leaders[:6]]):
            # More samples may have shown that those before were only lucky.
            if answers in close or self._loss(answers) < min(r.loss for r in careful.values()):
                careful[answers] = yield from self.result(answers, count)
        rest = [self._tried[answers] for answers in leaders if answers not in careful]
        return sorted(careful.values(), key=lambda result: result.loss) + rest

    def result(self, answers: Answers, count: int) -> Steps[Result]:
        choice = dict(zip(self._names, answers, strict=True))
        verdict = yield from self._trial(choice, count)
        # The less a field is like a distance, the less its score says, and the more custom does.
        rarity = self._cost(answers)
        cost = rarity * (0.2 + 10 * min(verdict.loss, 1.0))
        loss = verdict.loss + cost + 0.15 * (not verdict.is_shape)
        return Result(choice, verdict, loss, verdict.is_shape and loss < self._worst, rarity)

    def _needed(self) -> float:
        leader = self._tried[self._leaders(1)[0]]
        return _EASY if leader.loss < _CONVINCING else _FAIR if leader.plausible else _FULL

    def _descend(self, answers: Answers, rarest: float, budget: float) -> Steps[None]:
        start = None
        while answers != start:
            start = answers
            for place, costs in enumerate(self._costs):
                cheapest = min(costs.values())
                for option in sorted(costs, key=costs.__getitem__):
                    changed = (*answers[:place], option, *answers[place + 1 :])
                    # A cost alone can put an answer out of reach.
                    if costs[option] - cheapest > min(rarest, self._loss(answers)):
                        break
                    if self._spent(budget):
                        return
                    yield from self._try(changed)
                    answers = min(answers, changed, key=self._loss)

    def _likeliest(self) -> Steps[list[Answers]]:
        limit = int(_FULL / _CALL)
        combinations: list[tuple[float, Answers]] = [(0.0, ())]
        for costs in self._costs:
            options = sorted(costs, key=costs.__getitem__)
            # The nth cheapest option with the mth cheapest head has n·m cheaper pairs before it.
            longer = (
                (cost + costs[option], (*head, option))
                for rank, option in enumerate(options, 1)
                for cost, head in combinations[: limit // rank]
            )
            combinations = heapq.nsmallest(limit, longer, key=lambda pair: pair[0])
            yield None
        return [answers for _, answers in combinations]

    def _leaders(self, count: int) -> list[Answers]:
        return heapq.nsmallest(count, self._tried, key=self._loss)

    def _spent(self, budget: float) -> bool:
        # However large the network, the usual answers are tried before giving up.
        price = self._price if budget == _EASY else min(self._price, _DEAREST)
        return len(self._tried) * price > budget

    def _cost(self, answers: Answers) -> float:
        return sum(costs[answer] for costs, answer in zip(self._costs, answers, strict=True))

    def _loss(self, answers: Answers) -> float:
        return self._tried[answers].loss

    def _try(self, answers: Answers) -> Steps[None]:
        if answers not in self._tried:
            self._tried[answers] = yield from self.result(answers, _QUICK)
