"""Picks an answer to each open question, by trying them on the network itself.

There can be thousands of combinations, so the search changes one answer at a time, and looks
wider only while nothing resembles a distance. Its budget counts arithmetic, not time, so the same
file gives the same guess on a slow machine.
"""

import heapq
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import product
from typing import NamedTuple

from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.guessing.likeness import EVALUATIONS, Verdict

_COMMON = 0.026  # answers that cost more are tried only if they are cheap to try, or needed
_RARE = 0.15  # and these only if nothing else makes a shape
_QUICK, _CAREFUL = 48, 384  # surface samples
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


class Search:
    def __init__(
        self,
        questions: Mapping[str, Question],
        trial: Callable[[Choice, int], Verdict],
        body: Body,
    ) -> None:
        self._names = list(questions)
        self._costs = [question.costs for question in questions.values()]
        self._trial = trial
        # Among thousands of answers, some will make even random weights look a little like a shape.
        self._worst = 1.2 if body.trained else 0.8
        self._price = _CALL + body.weights * _QUICK * EVALUATIONS
        self._tried: dict[Answers, Result] = {}

    def best(self) -> Result:
        self._descend(tuple(min(c, key=c.__getitem__) for c in self._costs), _COMMON, _FULL)
        self._descend(self._leaders(1)[0], _RARE, _EASY)
        for budget, rarest in ((_FAIR, _RARE), (_FULL, math.inf)):
            for answers in self._likeliest if self._needed() >= budget else ():
                if self._needed() < budget or self._spent(budget) or self._cost(answers) > rarest:
                    break
                self._loss(answers)
            for answers in self._leaders(2) if self._needed() >= budget else ():
                self._descend(answers, rarest, budget * 1.4)
        lowest = self._loss(self._leaders(1)[0])
        close = [a for a in self._leaders(4) if self._loss(a) < lowest * 1.2 + 0.03]
        count = _CAREFUL if self._price < 1.5 * _CALL else _CAREFUL // 2
        return min((self._result(answers, count) for answers in close), key=lambda r: r.loss)

    def _needed(self) -> float:
        leader = self._tried[self._leaders(1)[0]]
        return _EASY if leader.loss < _CONVINCING else _FAIR if leader.plausible else _FULL

    def _descend(self, answers: Answers, rarest: float, budget: float) -> None:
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
                    answers = min(answers, changed, key=self._loss)

    @cached_property
    def _likeliest(self) -> list[Answers]:
        combinations: list[Answers] = [()]
        for costs in self._costs:
            longer = ((*head, option) for head, option in product(combinations, costs))
            combinations = heapq.nsmallest(int(_FULL / _CALL), longer, key=self._cost)
        return combinations

    def _leaders(self, count: int) -> list[Answers]:
        return heapq.nsmallest(count, self._tried, key=self._loss)

    def _spent(self, budget: float) -> bool:
        # However large the network, the usual answers are tried before giving up.
        price = self._price if budget == _EASY else min(self._price, _DEAREST)
        return len(self._tried) * price > budget

    def _cost(self, answers: Answers) -> float:
        return sum(costs[answer] for costs, answer in zip(self._costs, answers, strict=False))

    def _loss(self, answers: Answers) -> float:
        if answers not in self._tried:
            self._tried[answers] = self._result(answers, _QUICK)
        return self._tried[answers].loss

    def _result(self, answers: Answers, count: int) -> Result:
        choice = dict(zip(self._names, answers, strict=True))
        verdict = self._trial(choice, count)
        # The less a field is like a distance, the less its score says, and the more custom does.
        cost = self._cost(answers) * (0.2 + 10 * min(verdict.loss, 1.0))
        loss = verdict.loss + cost + 0.3 * (not verdict.is_shape)
        return Result(choice, verdict, loss, verdict.is_shape and loss < self._worst)
