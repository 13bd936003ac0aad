"""Picks an answer to each open question, by trying them on the network itself.

There can be thousands of combinations, so the search changes one answer at a time, and looks
wider only while nothing resembles a distance. Its budget counts arithmetic, not time, so the same
file gives the same guess on a slow machine.
"""

import heapq
import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import NamedTuple

from gridhop.neural.inference.body import Choice, Question
from gridhop.neural.inference.likeness import EVALUATIONS, Verdict

_COMMON = 0.026  # answers that cost more are tried only if they are cheap to try, or needed
_QUICK, _CAREFUL = 48, 384  # surface samples
_CONVINCING = 0.4
_CALL = 8e7  # what one trial costs beside its products, in multiplications
_EASY_BUDGET, _FULL_BUDGET = 6e9, 1e11

Answers = tuple[str, ...]


class Result(NamedTuple):
    choice: Choice
    verdict: Verdict
    loss: float  # the verdict's, and the answers' costs


class Search:
    def __init__(
        self,
        questions: Mapping[str, Question],
        trial: Callable[[Choice, int], Verdict],
        weights: int,
    ) -> None:
        self._names = list(questions)
        self._costs = [question.costs for question in questions.values()]
        self._trial = trial
        self._price = _CALL + weights * _QUICK * EVALUATIONS
        self._tried: dict[Answers, float] = {}

    def best(self) -> Result:
        self._descend(tuple(min(c, key=c.__getitem__) for c in self._costs), _COMMON, _FULL_BUDGET)
        self._descend(self._leaders(1)[0], math.inf, _EASY_BUDGET)
        if min(self._tried.values()) > _CONVINCING:
            for answers in self._likeliest():
                if min(self._tried.values()) < _CONVINCING or self._spent(0.7 * _FULL_BUDGET):
                    break
                self._loss(answers)
            for answers in self._leaders(2):
                self._descend(answers, math.inf, _FULL_BUDGET)
        lowest = min(self._tried.values())
        close = [a for a in self._leaders(5) if self._tried[a] < lowest * 1.3 + 0.03]
        count = _CAREFUL if len(close) > 1 or self._price < 2 * _CALL else _CAREFUL // 3
        return min((self._result(answers, count) for answers in close), key=lambda r: r.loss)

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

    def _likeliest(self) -> list[Answers]:
        combinations: list[Answers] = [()]
        for costs in self._costs:
            longer = ((*head, option) for head, option in product(combinations, costs))
            combinations = heapq.nsmallest(int(_FULL_BUDGET / _CALL), longer, key=self._cost)
        return combinations

    def _leaders(self, count: int) -> list[Answers]:
        return heapq.nsmallest(count, self._tried, key=self._tried.__getitem__)

    def _spent(self, budget: float) -> bool:
        return len(self._tried) * self._price > budget and (
            budget < _FULL_BUDGET or len(self._tried) > 40
        )

    def _cost(self, answers: Answers) -> float:
        return sum(costs[answer] for costs, answer in zip(self._costs, answers, strict=False))

    def _loss(self, answers: Answers) -> float:
        if answers not in self._tried:
            self._tried[answers] = self._result(answers, _QUICK).loss
        return self._tried[answers]

    def _result(self, answers: Answers, count: int) -> Result:
        choice = dict(zip(self._names, answers, strict=True))
        verdict = self._trial(choice, count)
        return Result(choice, verdict, verdict.loss + self._cost(answers))
