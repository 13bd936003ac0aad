"""Read a formula, computing with `ops` as it goes. Nothing is ever passed to Python's `eval`.

formula   = {name "=" choice separator} choice
choice    = logic ["if" logic ["else" choice] | "?" choice ":" choice]
logic     = {"not"} relation {("and" | "or") {"not"} relation}         "and" binds first
relation  = sum {("=" | "<" | ">" | "<=" | ">=") sum}
sum       = product {("+" | "-") product}
product   = signed {("*" | "/" | "%") signed | power}                  the last: an implied product
signed    = {"+" | "-"} power
power     = atom ["^" signed]
atom      = number | name | function | "(" choice ")" | "|" sum "|" | "{" cases "}"
          | "if" "(" choice "," choice {"," choice} ")" | "if" logic "then" choice ["else" choice]
          | "\\frac" atom atom | "\\sqrt" ["[" sum "]"] atom
"""

import math
import re
from functools import partial, reduce
from typing import NoReturn

from gridhop.errors import GridhopError, suggest
from gridhop.field.ops import Value
from gridhop.shapes.formulas import conditions, powers
from gridhop.shapes.formulas.conditions import Condition, Result, number
from gridhop.shapes.formulas.functions import FUNCTIONS, modulo
from gridhop.shapes.formulas.powers import Number
from gridhop.shapes.formulas.tokens import Cursor, Token

MAX_LENGTH = 100_000  # characters
MAX_NESTING = 100

_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "e": math.e}
_RELATIONS = ("=", "!=", "<", "<=", ">", ">=")
_PAIRS = {"|": ("|", "abs"), "|(": (")|", "abs"), "⌊": ("⌋", "floor"), "⌈": ("⌉", "ceil")}
_OPENERS = ("(", "√", "∛", "|(", "⌊", "⌈", "\\frac", "\\sqrt")
_HEADING = ["(", "x", ",", "y", ",", "z", ")", "="]


class Reader(Cursor):
    """With `logged`, powers are kept as logarithms. `extreme` says when a number calls for that."""

    def __init__(self, text: str, x: Value, y: Value, z: Value, logged: bool = False) -> None:
        if len(text) > MAX_LENGTH:
            raise GridhopError(f"is over {MAX_LENGTH:,} characters long; name its repeated parts")
        super().__init__(text)
        self.names: dict[str, Result] = {**_CONSTANTS, "x": x, "y": y, "z": z}
        self.axes, self.logged, self.extreme = (x, y, z), logged, False
        self.latex = bool(re.search(r"\\|[_^]\{", re.sub("#.*", "", self.text)))
        self.depth, self.bars = 0, False

    def formula(self) -> Value:
        """The field: negative inside."""
        last = max((i for i, t in enumerate(self.tokens) if t.text not in ("", ";")), default=-1)
        if last < 0:
            raise GridhopError("is empty")
        final = max((i + 1 for i in range(last) if self.tokens[i].text == ";"), default=0)
        while self.position < final:
            if not self.take(";"):
                self._definition()
        if self._is_unknown(self.next):
            if [t.text for t in self.tokens[final + 1 : final + 9]] == _HEADING:
                self.position += 9
            elif self.ahead(1).text == "=":
                name = self.next.text
                self.fail(f"the last line only names '{name}'; end with an expression or equation")
        value = self._choice()
        if self.position <= last:
            self.unexpected("an operator")
        return conditions.field(value)

    def _definition(self) -> None:
        name = self.next
        if name.kind not in ("name", "command") or self.ahead(1).text != "=":
            self.fail("every line but the last must be 'name = value'")
        self.position += 2
        self.names[name.text] = self._choice()
        if not self.take(";"):
            self.unexpected("an operator")

    def _choice(self) -> Result:
        cases: list[tuple[Condition, Result]] = []
        value: Result | None = None
        while value is None:
            start, value = self.next, self._logic()
            if self.take("if"):
                cases.append((self._condition(self.next, self._logic()), value))
                value = None
                if not self.take("else"):
                    break
            elif self.take("?"):
                cases.append((self._condition(start, value), self._logic()))
                value = None
                self.expect(":")
        return _first_of(cases, value)

    def _condition(self, start: Token, value: Result) -> Condition:
        if not isinstance(value, Condition):
            self.fail("expected a comparison, such as x < 1", start)
        return value

    def _logic(self) -> Result:
        options: list[list[tuple[Token, int, Result]]] = [[]]
        while True:
            nots = 0
            while self.take("not"):
                nots += 1
            options[-1].append((self.next, nots, self._relation()))
            if self._is_double_bar():
                self.position += 2
                options.append([])
            elif self.take("or") or (self._joins_by_bar(options[-1][-1][2]) and self.advance()):
                options.append([])
            elif not self.take("and"):
                break
        if len(options) == len(options[0]) == 1 and not nots:
            return options[0][0][2]

        def term(start: Token, nots: int, value: Result) -> Condition:
            found = self._condition(start, value)
            return conditions.opposite(found) if nots % 2 else found

        every = (reduce(conditions.both, (term(*t) for t in terms)) for terms in options)
        return reduce(conditions.either, every)

    def _relation(self) -> Result:
        left, links = self._sum(), []
        while relation := self.take(*_RELATIONS):
            right = self._sum()
            links.append(conditions.compare(number(left), relation, number(right)))
            left = right
            if relation == "=" or self.next.text == "=":  # only inequalities make a chain
                break
        return reduce(conditions.both, links) if links else left

    def _sum(self) -> Result:
        value = self._product()
        while sign := self.take("+", "-"):
            join = powers.add if sign == "+" else powers.subtract
            value = join(number(value), number(self._product()))
        return value

    def _product(self) -> Result:
        value = self._signed()
        while True:
            if self.take("*"):
                value = powers.multiply(number(value), number(self._signed()))
            elif sign := self.take("/", "%"):
                first, divisor = self.position, self._divisor(self.next, self._signed())
                self._warn_of_divisor(first)
                if sign == "/":
                    value = powers.divide(number(value), divisor)
                else:
                    value = modulo(powers.plain(number(value)), powers.plain(divisor))
            elif self._starts_a_factor() and not self._joins_by_bar(value):
                value = powers.multiply(number(value), number(self._power()))
            else:
                return value

    def _divisor(self, start: Token, value: Result) -> Number:
        if number(value) == 0 and not self.extreme:
            self.fail("division by zero", start)
        return number(value)

    def _warn_of_divisor(self, first: int) -> None:
        before, sign, start = self.tokens[first - 2 : first + 1]
        written = self.text[start.at : self.ahead(-1).end]
        if self._is_run(start):
            self.warn(f"{sign.text}{written} is read as {sign.text}({written})", start)
        elif self._starts_a_factor() and not self.is_brace(self.next):
            # As in 9/4y or x/2 sin(y), which nobody reads another way.
            apart = before.kind == "number" or self.next.at > self.ahead(-1).end
            if not (start.kind == "number" and apart):
                self.warn(f"this divides by {written:.30} alone, not by what follows it", start)

    def _starts_a_factor(self) -> bool:
        token = self.next
        if token.text != "|":
            opens = token.kind == "sign" and token.text in _OPENERS
            return opens or token.kind in ("name", "command") or self._is_if_call()
        if not self.bars:
            return not self._is_double_bar()
        # Within bars it closes them, unless it follows a coefficient, as in |2|x| - 1|.
        between = self.ahead(-1).kind == "number" and self.ahead(1).kind == "name"
        return between and self.closing_bar(1) is not None

    def _is_double_bar(self) -> bool:
        """Whether it means "or". In 2||x| - 1| it opens two pairs."""
        if self.bars or self.next.text != "|" or not self.text.startswith("||", self.next.at):
            return False
        later = self.closing_bar(2)
        return later is None or self.text.startswith("||", later.at)

    def _joins_by_bar(self, left: Result) -> bool:
        """As in NumPy's (x < 1) | (y < 1)."""
        between = self.next.text == "|" and self.ahead(1).text in ("(", "not") and not self.bars
        return between and isinstance(left, Condition) and self.ahead(-1).text == ")"

    def _is_if_call(self) -> bool:
        return self.next.text == "if" and self.next.kind == "sign" and self.holds_comma(1)

    def _signed(self) -> Result:
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign == "-"
        return powers.negate(number(self._power())) if negative else self._power()

    def _power(self) -> Result:
        self._descend()
        factor, value = self._atom()
        if self.next.kind == "raised":
            value = self._raise(value, float(self.advance().text))
        if self.take("^"):
            if self._is_run(self.next):
                self.warn(f"^{self.next.text} is read as ^({self.next.text})", self.next)
            start, exponent = self.next, self._signed()
            self._warn_of_thirds(value, exponent, start)
            value = self._raise(value, exponent)
        self.depth -= 1
        return value if factor is None else powers.multiply(factor, number(value))

    def _warn_of_thirds(self, base: Result, exponent: Result, start: Token) -> None:
        """A rounded third is no odd root, and so loses all where a coordinate is negative."""
        if isinstance(exponent, float) and abs(exponent) < 99 and any(base is a for a in self.axes):
            thirds = round(3 * exponent)
            if thirds % 3 and 1e-13 < abs(3 * exponent - thirds) < 0.0101:
                reading = f"^{exponent:g} is undefined for a negative number"
                self.warn(reading, start, f"write ^({thirds}/3)")

    def _descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"brackets and powers nest over {MAX_NESTING} deep")

    def _raise(self, base: Result, exponent: Result) -> Number:
        found = powers.power(number(base), number(exponent), self.logged)
        if isinstance(found, float) and not (powers.is_modest(found) and (found or base == 0)):
            self.extreme = True
        return found

    def _exponential(self, name: str, argument: Number) -> Number:
        value = powers.plain(argument)
        huge = isinstance(value, float) and not powers.is_modest(math.exp(min(abs(value), 99)))
        self.extreme |= huge
        if self.logged and (huge or not isinstance(value, float)):
            return powers.EXPONENTIALS[name](value)
        return FUNCTIONS[name][0](value)

    def _atom(self) -> tuple[Number | None, Result]:
        """Any factor, and the part that a power binds to: in xy^2, x and y."""
        token = self.next
        if token.kind not in ("name", "command"):
            return None, float(self.advance().text) if token.kind == "number" else self._enclosed()
        name = token.text if token.text in self.names else token.text.lower()
        if name not in self.names and name not in FUNCTIONS and self._is_unknown(token):
            known = [*self.names, *FUNCTIONS]
            self.fail(f"unknown name '{token.text}'; {suggest(name, known)}")
        self.position += 1
        if name in self.names:
            return None, self.names[name]
        if name in FUNCTIONS:
            return None, self._call(token, name)
        *factors, base = (number(self.names[letter]) for letter in self._letters(token))
        return reduce(powers.multiply, factors), base

    def _enclosed(self) -> Result:
        token = self.next
        if root := self.take("√", "∛"):
            return self._raise(self._power(), 1 / 2 if root == "√" else 1 / 3)
        if self.take("\\sqrt"):
            indexed = self.text.startswith("[", self.next.at)
            index = self._divisor(self.next, self._group()) if indexed else 2.0
            return self._raise(self._group(), powers.divide(1.0, index))
        if self.take("\\frac"):
            return powers.divide(number(self._group()), self._divisor(self.next, self._group()))
        if self._is_if_call():
            self.position += 1
            start, parts = self.ahead(1), self._arguments(self.advance(), "if", 2, MAX_LENGTH)
            tests = (self._condition(start, test) for test in parts[:-1:2])
            cases = list(zip(tests, parts[1::2], strict=True))
            return _first_of(cases, parts[-1] if len(parts) % 2 else None)
        if self.take("if"):
            test = self._condition(self.next, self._logic())
            self.expect("then")
            yes = self._choice()
            return conditions.choose(test, yes, self._choice() if self.take("else") else None)
        if opening := self.take(*_PAIRS):
            closing, function = _PAIRS[opening]
            bars, self.bars = self.bars, opening == "|"
            value, self.bars = self._sum(), bars
            if not self.take(closing):
                self._unclosed(token, closing.strip(")"))
            return FUNCTIONS[function][0](number(value))
        if not self.take("("):
            self.unexpected("a number, a name or '('")
        if self.is_brace(token):
            return self._cases(token)
        return self._arguments(token, "a bracket", 1, 1)[0]

    def _group(self) -> Result:
        """What a LaTeX command acts on: in braces, or one character."""
        self.split_off_first()
        self._descend()
        factor, value = self._atom()
        self.depth -= 1
        return value if factor is None else powers.multiply(factor, number(value))

    def _cases(self, opening: Token) -> Result:
        """As in Desmos: {x < 0: a, b} chooses, and {x < 0} is 1 there and undefined elsewhere."""
        cases: list[tuple[Condition, Result]] = []
        bars, self.bars = self.bars, False
        value: Result | None = None
        while value is None and (not cases or self.take(",")):
            start, value = self.next, self._choice()
            if self.take("\\over"):
                value = powers.divide(number(value), self._divisor(self.next, self._sum()))
            if isinstance(value, Condition) or self.next.text == ":":
                test = self._condition(start, value)
                cases.append((test, self._choice() if self.take(":") else 1.0))
                value = None
        self.bars = bars
        if not self.take(")"):
            self._unclosed(opening, "}")
        return _first_of(cases, value)

    def _call(self, token: Token, name: str) -> Number:
        base: Result | None = None
        if name == "log" and token.kind == "command":
            base = self._subscript() if self.next.text[:1] == "_" else 10.0
        exponent: Result = float(self.advance().text) if self.next.kind == "raised" else 1.0
        if self.take("^"):
            exponent = powers.negate(number(self._group())) if self.take("-") else self._group()
        if exponent == -1 and f"arc{name}" in FUNCTIONS:
            name, exponent = f"arc{name}", 1.0
        function, fewest, most = FUNCTIONS[name]
        spelling = self.text[token.at : self.next.end]  # Wolfram has ArcTan[x, y] and Log[base, x]
        if self.take("("):
            most += spelling == "Log["
            values = list(map(number, self._arguments(token, name, fewest, most)))
            values = values[::-1] if spelling == "ArcTan[" else values
            base = values.pop(0) if spelling == "Log[" and len(values) == 2 else base
        elif self.next.text in _PAIRS and fewest == 1:
            values = [number(self._enclosed())]
        elif token.kind == "command" and fewest == 1:  # \sin 2x, up to the next function
            values = [number(self._signed())]
            while self.next.kind == "name" or (self.next.kind == "command" and not self._is_call()):
                values[0] = powers.multiply(values[0], number(self._power()))
        else:
            self.unexpected(f"'(' after {name}")
        if name in powers.EXPONENTIALS:
            function = partial(self._exponential, name)
        value = self._raise(*values) if name == "pow" else function(*values)
        if base is not None:
            value = powers.divide(value, powers.logarithm(number(base)))
        return value if exponent == 1 else self._raise(value, exponent)

    def _is_call(self) -> bool:
        return self.next.text in FUNCTIONS and self.next.text not in self.names

    def _subscript(self) -> Result:
        """The base in \\log_2 x or \\log_{10} x."""
        token = self.advance()
        if re.fullmatch(r"_\d+", token.text):
            return float(token.text[1:])
        if token.text != "_" and token.text[1:] not in self.names:
            self.fail("write the logarithm's base in braces", token)
        return self._group() if token.text == "_" else self.names[token.text[1:]]

    def _letters(self, token: Token) -> list[str]:
        """The names that a run of letters multiplies, or none if it is no such run."""
        letters = re.findall(r"[^_](?:_\w+)?|_", token.text if self.latex else token.text.lower())
        known = self.names if self.latex else "xyz"
        return letters if token.kind == "name" and all(a in known for a in letters) else []

    def _is_run(self, token: Token) -> bool:
        named = token.text in self.names or token.text.lower() in self.names
        return not named and len(self._letters(token)) > 1

    def _is_unknown(self, token: Token) -> bool:
        named = token.text in self.names or token.text.lower() in self.names
        return token.kind in ("name", "command") and not named and not self._letters(token)

    def _arguments(self, opening: Token, what: str, fewest: int, most: int) -> list[Result]:
        bars, self.bars = self.bars, False
        values = [self._choice()]
        while self.take(","):
            values.append(self._choice())
        self.bars = bars
        if not self.take(")"):
            self._unclosed(opening, ")")
        if not fewest <= len(values) <= most:
            count = {fewest: fewest, fewest + 1: f"{fewest} or {most}"}.get(most)
            hint = " (write decimals with a point)" if len(values) > most else ""
            takes = f"takes {count or f'at least {fewest}'} value(s)"
            self.fail(f"{what} {takes}, not {len(values)}{hint}", opening)
        return values

    def _unclosed(self, opening: Token, closing: str) -> NoReturn:
        if self.next.text in ("", ";"):
            self.fail(f"this {'bar' if closing == '|' else 'bracket'} is never closed", opening)
        self.unexpected(f"'{closing}'")


def _first_of(cases: list[tuple[Condition, Result]], otherwise: Result | None) -> Result:
    for test, value in reversed(cases):
        otherwise = conditions.choose(test, value, otherwise)
    return math.nan if otherwise is None else otherwise
