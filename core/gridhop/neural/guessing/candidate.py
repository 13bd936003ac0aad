"""One body, with all that is open around it: its input, its output, its domain and its level."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural import overrides
from gridhop.neural.activations import Activation
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.builder import Builder
from gridhop.neural.evaluate import Evaluator
from gridhop.neural.graph import Floats, Graph
from gridhop.neural.guessing import encodings, latents
from gridhop.neural.guessing.hints import Hints
from gridhop.neural.guessing.likeness import Verdict, judge
from gridhop.neural.guessing.search import Result, Search
from gridhop.neural.guessing.stack import SINE
from gridhop.neural.network import Fact, Network, Source

_USUAL_DOMAIN = "-1,1"
_DOMAINS = {_USUAL_DOMAIN: 0.0, "-1.5,1.5": 0.02, "-0.55,0.55": 0.025, "0,1": 0.025}
_DOMAINS |= {f"-{side},{side}": 0.03 + 0.035 * n for n, side in enumerate((2, 3, 5, 10, 25, 100))}
_QUIET = {"encoding": "none", "final": "none"}  # not worth a line when the file leaves no doubt


class Candidate:
    def __init__(self, body: Body, hints: Hints, given: Choice, path: Path | None) -> None:
        self.body, self._given, self._contents = body, given, hints.contents
        self._spare = {k: t for k, t in hints.contents.tensors.items() if k not in body.tensors}
        self._codes = latents.find_codes(self._spare, path, body.inputs)
        self._latent = self._latent_code()
        self._questions = self._ask(hints)
        self._level = overrides.parse_level(given["level"]) if "level" in given else None

    def search(self) -> Result:
        """The best answers. Another domain is tried only if the first shows no closed shape."""
        domain = self._questions["domain"]
        first = Question(dict([min(domain.costs.items(), key=lambda item: item[1])]))
        result = Search(self._questions | {"domain": first}, self._trial, self.body).best()
        if len(domain.costs) == 1 or (result.plausible and not result.verdict.openness):
            return result
        # Seen from far enough, any network is a smooth cone, so custom must count for more.
        questions = {
            name: Question({answer: 2 * cost for answer, cost in question.costs.items()})
            for name, question in self._questions.items()
        }
        if result.verdict.is_distance:
            questions |= {name: Question({answer: 0.0}) for name, answer in result.choice.items()}
        others = Question({k: cost for k, cost in domain.costs.items() if k not in first.costs})
        moved = Search(questions | {"domain": others}, self._trial, self.body).best()
        closed = moved.plausible and not moved.verdict.openness
        # Any field closes somewhere; one that was trained there is as good a distance there.
        as_good = moved.verdict.loss < result.verdict.loss_if_closed + 0.03
        better = (moved.verdict.is_distance and as_good) or not result.plausible
        return moved if closed and better and moved.loss + 0.1 < result.loss else result

    def guessed(self, result: Result) -> list[str]:
        return [name for name, fact in self._facts(result) if fact.source == "guessed"]

    def network(self, result: Result) -> Network:
        graph, facts = self._graph(result.choice), dict(self._facts(result))
        summary = [f"{self._contents.container}, {graph.weights:,} weights", self.body.summary]
        used = result.choice["encoding"].split(":")[1:2]
        unused = [k for k, t in self._spare.items() if t.size and t.dtype.kind == "f"]
        unused = [k for k in unused if k not in used and self._spare[k].size != self._codes.size]
        if not result.verdict.is_distance and {"activation", "encoding"} & {*self.guessed(result)}:
            summary.append("the field is no distance, so the guesses are less sure")
        if unused:
            summary.append(f"not used: {', '.join(unused[:3])}{', ...' * (len(unused) > 3)}")
        return Network(
            graph,
            overrides.parse_domain(facts["domain"].value),
            overrides.parse_level(facts["level"].value),
            overrides.parse_sign(facts["sign"].value),
            self._latent,
            self._codes,
            overrides.parse_slope(self._given["slope"]) if "slope" in self._given else None,
            summary=tuple(summary),
            facts=facts,
        )

    def _latent_code(self) -> Floats:
        text = self._given.get("latent", "0" if len(self._codes) else "")
        if not text:
            return np.zeros(0, np.float32)
        size = self._codes.shape[1] or self.body.inputs - 3
        if not len(self._codes) and ":" not in text and size:
            count = len(overrides.numbers("latent", text))
            rest = self.body.inputs - count
            size = (
                count if count > 1 and encodings.question(rest, self._spare, None).costs else size
            )
        return overrides.latent_code(text, size, self._codes)[0]

    def _ask(self, hints: Hints) -> dict[str, Question]:
        body, given = self.body, self._given
        encoded = body.inputs - len(self._latent)
        emphasis = None if len(self._latent) else body.emphasis
        encoding = encodings.question(encoded, self._spare, given.get("encoding"), emphasis)
        questions = {"encoding": encoding}
        if not questions["encoding"].costs:
            raise GridhopError(
                f"the first layer takes {body.inputs} inputs, which is no encoding of a point. "
                f"If {body.inputs - 3} of them are a latent code, set `latent` to its numbers, or "
                "put the file of codes beside the model"
            )
        if len(self._latent):
            questions["latent_order"] = Question({"first": 0.0, "last": 0.02})
        if body.outputs > 1:
            columns = range(body.outputs) if body.outputs <= 16 else (0, body.outputs - 1)
            questions["output"] = Question({str(column): 0.01 * bool(column) for column in columns})
        skip = {name: body.questions[name] for name in body.questions.keys() & {"skip"}}
        questions = skip | questions | {"final": Question.stated("none")} | body.questions
        stated = hints.domain()
        questions["domain"] = Question.stated(stated) if stated else Question(dict(_DOMAINS))
        for name, text in given.items():
            if name in ("skip", "norm", "latent_order", "output", "final", "domain"):
                questions[name] = Question({self._checked(name, text, questions): 0.0})
        return questions

    def _checked(self, name: str, text: str, questions: dict[str, Question]) -> str:
        if name == "domain":
            return overrides.show_domain(overrides.parse_domain(text))
        if name == "final":
            return str(Activation.parse(text))
        if name == "output":
            if text not in map(str, range(self.body.outputs)):
                raise GridhopError(f"output must be from 0 to {self.body.outputs - 1}, not {text}")
            return text
        if name not in questions:
            raise GridhopError(f"`{name}` does not apply to this network: {self.body.summary}")
        text = text.replace(" ", "").lower()
        if text not in ("before", "after") * (name == "norm") + tuple(questions[name].costs):
            raise overrides.invalid(name, text)
        return text

    def _graph(self, choice: Choice) -> Graph:
        builder = Builder(len(self._latent), self.body.weights)
        point = builder.point
        if choice["encoding"] != "none":
            point = encodings.Encoding.parse(choice["encoding"])(point, self._spare)
        parts = [builder.latent, point]
        entry = builder.join(parts[::-1] if choice.get("latent_order") == "last" else parts)
        output = self.body.run(entry, choice).take([int(choice.get("output", 0))])
        return builder.finish(Activation.parse(choice["final"])(output))

    def _trial(self, choice: Choice, count: int) -> Verdict:
        graph = self._graph(choice)
        level = 0.5 if self._level is None and graph.steps[-1].op == "sigmoid" else self._level
        domain = overrides.parse_domain(choice["domain"])
        return judge(Evaluator(graph, self._latent), domain, level, count)

    def _facts(self, result: Result) -> Iterator[tuple[str, Fact]]:
        def source(name: str, read: bool = False) -> Source:
            return "set" if name in self._given else "read" if read else "guessed"

        for name in overrides.OVERRIDES:
            if name not in result.choice:
                continue
            answer, question = result.choice[name], self._questions[name]
            origin = source(name, answer in question.read)
            if answer.startswith(SINE):
                certain = answer in question.read or "omega" in self._given
                yield (
                    name,
                    Fact("sine", source(name, certain) if "omega" not in self._given else "set"),
                )
                yield "omega", Fact(answer.removeprefix(SINE), source("omega", certain))
            elif name == "encoding" and len(question.costs) > 1:  # set in part, if at all
                yield name, Fact(answer, "guessed")
            elif origin != "read" or _QUIET.get(name) != answer:
                yield name, Fact(answer, origin)
        if len(self._latent):
            yield "latent", Fact(self._given.get("latent", "0"), source("latent"))
        sign = self._given.get("sign", overrides.show(result.verdict.sign))
        yield "sign", Fact(overrides.show(overrides.parse_sign(sign)), source("sign"))
        yield "level", Fact(overrides.show(result.verdict.level), source("level"))
