"""One body, with all that is open around it: its input, its output, its domain and its level."""

from collections.abc import Iterator
from functools import reduce
from pathlib import Path

from gridhop.errors import GridhopError
from gridhop.neural import overrides, probe
from gridhop.neural.activations import Activation
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.builder import Builder
from gridhop.neural.evaluate import Evaluator
from gridhop.neural.graph import Graph
from gridhop.neural.guessing import domains, encodings
from gridhop.neural.guessing.entry import Entry
from gridhop.neural.guessing.families.recipe import Family
from gridhop.neural.guessing.hints import Hints
from gridhop.neural.guessing.likeness import Verdict, judge, signed_field
from gridhop.neural.guessing.search import Result, Search
from gridhop.neural.guessing.stack import SINE
from gridhop.neural.network import Fact, Network, Source
from gridhop.steps import Steps

_QUIET = {"encoding": "none", "final": "none"}  # not worth a line when the file leaves no doubt
_AROUND = ("skip", "norm", "latent_order", "output", "final", "domain", "scale")
_UNLIKE_FAMILY = 0.12  # the cost of an answer that is not the family's
_RULED_OUT = 0.1
_STEP = 3e8  # multiplications


class Candidate:
    def __init__(
        self, body: Body, family: Family, hints: Hints, given: Choice, path: Path | None
    ) -> None:
        self.body, self.family, self.given = body, family, given
        self._container = hints.contents.container
        self.spare = {k: t for k, t in hints.contents.tensors.items() if k not in body.tensors}
        self.entry = Entry(body, self.spare, given, path, family.answers)
        self.questions = self._ask(hints)
        self._level = overrides.parse_level(given["level"]) if "level" in given else None

    def search(self) -> Steps[list[Result]]:
        """The best answers first. Other domains are tried only if the first shows no solid."""
        domain = self.questions["domain"]
        first = min(domain.costs, key=domain.costs.__getitem__)
        results = yield from self._search_in(first)
        result = results[0]
        if len(domain.costs) == 1 or (self.family.fills_box and result.verdict.has_surface):
            return results
        if result.verdict.is_surface and (grown := (yield from self._grown(result))):
            return (yield from self._search_in(grown))
        backed = result.verdict.has_surface and self.family.answer("activation")
        if (result.plausible or backed) and not result.verdict.openness:
            return results
        # Seen from far enough, any network is a smooth cone, so custom must count for more.
        questions = {
            name: Question({answer: 2 * cost for answer, cost in question.costs.items()})
            for name, question in self.questions.items()
        }
        if result.verdict.is_distance:
            kept = result.choice.items()
            questions |= {n: Question({a: self.questions[n].costs[a]}) for n, a in kept}
        others = Question({k: cost for k, cost in domain.costs.items() if k != first})
        elsewhere = yield from Search(questions | {"domain": others}, self._trial, self.body).best()
        moved = elsewhere[0]
        closed = moved.plausible and not moved.verdict.openness
        # Any field closes somewhere; one that was trained there is as good a distance there.
        as_good = moved.verdict.loss < result.verdict.loss_if_closed + 0.03
        better = (moved.verdict.is_distance and as_good) or not result.plausible
        if (
            closed
            and better
            and moved.loss + 0.1 < result.loss
            and not (yield from self.cut(moved))
        ):
            return [*elsewhere[:4], *results]
        return [*results, moved._replace(loss=max(moved.loss, 2 * result.loss))]

    def cut(self, result: Result) -> Steps[bool]:
        """Whether the solid reaches the sides of its domain."""
        domain = overrides.parse_domain(result.choice["domain"])
        return (yield from domains.cuts((yield from self.signed(result)), domain))

    def signed(self, result: Result) -> Steps[probe.Stepwise]:
        """The field of a result, negative inside."""
        field = yield from self._field((yield from self._graph(result.choice)))
        sign = overrides.parse_sign(self.given.get("sign", str(result.verdict.sign)))
        return signed_field(field, result.verdict.level, sign)

    def guessed(self, result: Result) -> dict[str, str]:
        facts = self._facts(result, True)
        return {name: fact.value for name, fact in facts if fact.source == "guessed"}

    def unbacked(self, result: Result) -> list[str]:
        """The questions whose answer rests on the field alone: no file, user or family gave it."""
        return [
            name
            for name, answer in result.choice.items()
            if len(self.questions[name].costs) > 1
            and answer not in self.questions[name].read | self.questions[name].hinted
            and not self._is_usual(name, answer)
        ]

    def unused(self, result: Result) -> list[str]:
        used, codes = encodings.tensors_of(result.choice["encoding"]), self.entry.codes
        numbers = (k for k, t in self.spare.items() if t.size and t.dtype.kind in "fc")
        return [k for k in numbers if k not in used and self.spare[k].size != codes.size]

    def network(self, result: Result, caveats: tuple[str, ...] = ()) -> Steps[Network]:
        graph = yield from self._graph(result.choice)
        facts = dict(self._facts(result, bool(caveats)))
        named = f"{self.family.name}, " * bool(self.family.name)
        summary = [f"{self._container}, {named}{graph.weights:,} weights", self.body.summary]
        if unused := self.unused(result):
            summary.append(f"not used: {', '.join(unused[:3])}{', ...' * (len(unused) > 3)}")
        return Network(
            graph,
            overrides.parse_domain(facts["domain"].value),
            overrides.parse_level(facts["level"].value),
            overrides.parse_sign(facts["sign"].value),
            self.entry.latent,
            self.entry.codes,
            overrides.parse_slope(self.given["slope"]) if "slope" in self.given else None,
            summary=tuple(summary),
            facts=facts,
            warnings=caveats,
        )

    def _search_in(self, domain: str) -> Steps[list[Result]]:
        questions = self.questions | {"domain": Question({domain: 0.0})}
        results = yield from Search(questions, self._trial, self.body).best()
        # A family's own activation is given up only for a far better fit. The other stays a rival.
        if self.family.answer("activation") and not results[0].verdict.is_convincing:
            limit = 1.5 * results[0].loss
            results.sort(key=lambda result: result.rarity >= _RULED_OUT or result.loss > limit)
        return results

    def _grown(self, result: Result) -> Steps[str | None]:
        """A larger box, if the solid reaches this one's sides and ends soon beyond them."""
        if not (yield from self.cut(result)):
            return None
        boxes = domains.larger(result.choice["domain"])
        for text in boxes if result.verdict.is_convincing else boxes[:2]:
            grown = result._replace(choice={**result.choice, "domain": text})
            if not (yield from self.cut(grown)):
                there = yield from self._trial(grown.choice, 192)
                alike = there.unevenness < result.verdict.unevenness * 1.3 + 0.03
                return text if alike and there.sign == result.verdict.sign else None
        return None

    def _ask(self, hints: Hints) -> dict[str, Question]:
        body, given = self.body, self.given
        skip = {name: body.questions[name] for name in body.questions.keys() & {"skip"}}
        questions = skip | self.entry.questions()
        if body.outputs > 1:
            columns = range(body.outputs) if body.outputs <= 16 else (0, body.outputs - 1)
            costs = {str(column): 0.01 * bool(column) for column in columns}
            questions["output"] = Question(
                costs | ({"min": 0.02} if 4 < body.outputs <= 32 else {})
            )
        questions |= {"final": Question.stated("none")} | body.questions
        questions = {name: self._favoured(name, question) for name, question in questions.items()}
        if "domain" not in questions:
            stated, usual = hints.domain(), self.family.answers.get("domain")
            open_question = domains.question(usual, body.sampled)
            questions["domain"] = Question.stated(stated) if stated else open_question
        if self.family.scale and (scale := hints.setting(self.family.scale) or 1) != 1:
            questions["scale"] = Question.stated(self._checked("scale", str(scale), {}))
        for name, text in given.items():
            if name in _AROUND:
                questions[name] = Question({self._checked(name, text, questions): 0.0})
            elif name in ("grid", "residual") and name not in questions:
                raise GridhopError(f"`{name}` does not apply to this network: {body.summary}")
        return questions

    def _favoured(self, name: str, question: Question) -> Question:
        """The question, with the family's answer made the likeliest."""
        usual = self.family.answer(name)
        if usual is None or question.read or question.hinted or name in self.given:
            return question
        # No search could tell these: any one link of a robot is as good a distance as all of them.
        if name == "final" or usual == "min":
            return Question({usual: 0.0}, frozenset([usual] if self.family.certain else ()))
        answers = {a: cost for a, cost in question.costs.items() if self._is_usual(name, a)}
        # The file's own evidence outweighs what its family usually does.
        if not answers or (least := min(answers.values())) >= _RULED_OUT:
            return question
        costs = {answer: cost + _UNLIKE_FAMILY for answer, cost in question.costs.items()}
        read = frozenset(answers if self.family.certain else ())
        costs |= {answer: cost - least for answer, cost in answers.items()}
        return Question(costs, read, question.hinted)

    def _is_usual(self, name: str, answer: str) -> bool:
        usual = self.family.answer(name)
        if name == "encoding" and usual and answer != "none":
            return encodings.Encoding.parse(answer).agrees_with(encodings.Encoding.parse(usual))
        return answer == usual

    def _checked(self, name: str, text: str, questions: dict[str, Question]) -> str:
        if name == "domain":
            return overrides.show_domain(overrides.parse_domain(text))
        if name == "scale":
            if (scale := overrides.numbers(name, text, (1,))[0]) <= 0:
                raise overrides.invalid(name, text)
            return overrides.show(scale)
        if name == "final":
            return str(Activation.parse(text))
        if name == "output":
            if text not in ("min", *map(str, range(self.body.outputs))):
                raise GridhopError(f"output must be from 0 to {self.body.outputs - 1}, not {text}")
            return text
        if name not in questions:
            raise GridhopError(f"`{name}` does not apply to this network: {self.body.summary}")
        text = text.replace(" ", "").lower()
        if text not in ("before", "after") * (name == "norm") + tuple(questions[name].costs):
            raise overrides.invalid(name, text)
        return text

    def _graph(self, choice: Choice) -> Steps[Graph]:
        yield None
        builder = Builder(len(self.entry.latent), self.body.weights)
        outputs = self.body.run(self.entry.features(builder, choice), choice)
        which = choice.get("output", "0")
        columns = range(len(outputs)) if which == "min" else [int(which)]
        parts = (outputs.take([column]) for column in columns)
        field = reduce(lambda least, part: least.combine("minimum", part), parts)
        field = Activation.parse(choice["final"])(field.scaled(1 / float(choice.get("scale", 1))))
        return builder.finish(field)

    def _field(self, graph: Graph) -> Steps[probe.Stepwise]:
        yield None
        size = min(max(int(_STEP / graph.cost), 64), 8192)
        return probe.stepwise(Evaluator(graph, self.entry.latent), size)

    def _trial(self, choice: Choice, count: int) -> Steps[Verdict]:
        graph = yield from self._graph(choice)
        level = 0.5 if self._level is None and graph.steps[-1].op == "sigmoid" else self._level
        field = yield from self._field(graph)
        verdict = yield from judge(field, overrides.parse_domain(choice["domain"]), level, count)
        # Blocks that nothing in the file suggests are believed only if they make a fine distance.
        blocks = self.questions.get("residual")
        unlikely = blocks and blocks.costs[choice["residual"]] >= _RULED_OUT
        return verdict if verdict.is_convincing or not unlikely else Verdict(9, verdict.level, 1)

    def _facts(self, result: Result, unsure: bool) -> Iterator[tuple[str, Fact]]:
        def source(name: str, read: bool = False) -> Source:
            return "set" if name in self.given else "read" if read else "guessed"

        for name in overrides.OVERRIDES:
            if name not in result.choice:
                continue
            answer, question = result.choice[name], self.questions[name]
            origin = source(name, answer in question.read)
            if answer.startswith(SINE):
                certain = answer in question.read or "omega" in self.given
                yield (
                    name,
                    Fact("sine", source(name, certain) if "omega" not in self.given else "set"),
                )
                yield "omega", Fact(answer.removeprefix(SINE), source("omega", certain))
            elif name == "encoding" and len(question.costs) > 1:  # set in part, if at all
                yield name, Fact(answer, "guessed")
            elif (name, answer, origin) == ("residual", "none", "guessed") and not unsure:
                continue  # true of nearly every network
            elif origin != "read" or _QUIET.get(name) != answer:
                yield name, Fact(answer, origin)
        if len(self.entry.latent):
            yield "latent", Fact(self.given.get("latent", "0"), source("latent"))
        sign = self.given.get("sign", overrides.show(result.verdict.sign))
        yield "sign", Fact(overrides.show(overrides.parse_sign(sign)), source("sign"))
        yield "level", Fact(overrides.show(result.verdict.level), source("level"))
