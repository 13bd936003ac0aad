"""Read a formula, computing with `ops` as it goes. Nothing is ever passed to Python's `eval`.

formula   = {name "=" sum separator} sum [("=" | "<" | ">") sum]
sum       = product {("+" | "-") product}
product   = signed {("*" | "/" | "%") signed | power}       the last: an implied product
signed    = {"+" | "-"} power
power     = atom [("^" | "**") signed]
atom      = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from typing import NamedTuple, NoReturn

from gridhop.errors import GridhopError, suggest
from gridhop.field.ops import Value
from gridhop.shapes.functions import FUNCTIONS, modulo, power

MAX_LENGTH = 100_000  # characters
MAX_NESTING = 100

# What a formula copied from a web page or a paper holds in place of ASCII.
_PASTED = str.maketrans("−–—×·⋅∗÷≤≥[]{}", "---****/<>()()")
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]+|\#[^\n]*|[\ufeff\u200b\u2061\u2062])
    |(?P<raised>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>π|[^\W\d⁰¹²³⁴⁵⁶⁷⁸⁹][^\W⁰¹²³⁴⁵⁶⁷⁸⁹]*)
    |(?P<sign>\*\*|[<>=]=?|[-+*/%^(),;√\n])
    |(?P<unknown>.)""",
    re.VERBOSE,
)
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "e": math.e}


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


def compute(text: str, x: Value, y: Value, z: Value) -> Value:
    """The formula's field: negative inside."""
    if len(text) > MAX_LENGTH:
        raise GridhopError(f"is over {MAX_LENGTH:,} characters long; name its repeated parts")
    return _Reader(text, {**_CONSTANTS, "x": x, "y": y, "z": z}).formula()


class _Reader:
    def __init__(self, text: str, names: dict[str, Value]) -> None:
        self.text = text.replace("\r\n", "\n").replace("\r", "\n")
        self.names = names
        self.tokens = self._split()
        self.position = self.depth = 0

    def _split(self) -> list[_Token]:
        tokens: list[_Token] = []
        open_brackets = 0
        for match in _TOKEN.finditer(self.text.translate(_PASTED)):
            token = _Token(match.lastgroup or "", match.group(), match.start())
            open_brackets += (token.text == "(") - (token.text == ")")
            if token.kind == "unknown":
                self._fail(f"'{token.text}' has no meaning here", token)
            # A line goes on inside brackets, and after an operator.
            unfinished = open_brackets > 0 or (tokens and tokens[-1].text in "+-**/^=")
            if token.kind != "space" and not (token.text == "\n" and unfinished):
                tokens.append(token._replace(text=";") if token.text == "\n" else token)
        return [*tokens, _Token("end", "", len(self.text.rstrip()))]

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def _take(self, *texts: str) -> str | None:
        text = self.next.text
        if text not in texts:
            return None
        self.position += 1
        return text

    def _fail(self, cause: str, token: _Token | None = None) -> NoReturn:
        before = self.text[: (token or self.next).at].split("\n")
        raise GridhopError(f"at line {len(before)}, column {len(before[-1]) + 1}: {cause}")

    def _unexpected(self, wanted: str) -> NoReturn:
        found = f"'{self.next.text}'" if self.next.text not in ("", ";") else "the end of the line"
        self._fail(f"expected {wanted}, but found {found}")

    def formula(self) -> Value:
        last = max((i for i, t in enumerate(self.tokens) if t.text not in ("", ";")), default=-1)
        if last < 0:
            raise GridhopError("is empty")
        final = max((i + 1 for i in range(last) if self.tokens[i].text == ";"), default=0)
        while self.position < final:
            if not self._take(";"):
                self._definition()
        start = self.next
        if self.tokens[final + 1].text == "=" and self._is_unknown(start):
            self._fail(
                f"the last line only names '{start.text}'; end with an expression or equation"
            )
        value = self._sum()
        if relation := self._take("=", "==", "<", "<=", ">", ">="):
            value = self._sum() - value if relation[0] == ">" else value - self._sum()
        if self.position <= last:
            self._unexpected("an operator")
        return value

    def _definition(self) -> None:
        name = self.next
        if name.kind != "name" or self.tokens[self.position + 1].text != "=":
            self._fail("every line but the last must be 'name = value'")
        self.position += 2
        self.names[name.text] = self._sum()
        if not self._take(";"):
            self._unexpected("an operator")

    def _sum(self) -> Value:
        value = self._product()
        while sign := self._take("+", "-"):
            value = value + self._product() if sign == "+" else value - self._product()
        return value

    def _product(self) -> Value:
        value = self._signed()
        while True:
            if self._take("*"):
                value = value * self._signed()
            elif sign := self._take("/", "%"):
                token, divisor = self.next, self._signed()
                if divisor == 0:
                    self._fail("division by zero", token)
                value = value / divisor if sign == "/" else modulo(value, divisor)
            elif self.next.kind == "name" or self.next.text in ("(", "√"):
                value = value * self._power()
            else:
                return value

    def _signed(self) -> Value:
        negative = False
        while sign := self._take("+", "-"):
            negative ^= sign == "-"
        return -self._power() if negative else self._power()

    def _power(self) -> Value:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self._fail(f"brackets and powers nest over {MAX_NESTING} deep")
        factor, value = self._atom()
        if self.next.kind == "raised":
            value = power(value, float(self.next.text.translate(_RAISED)))
            self.position += 1
        if self._take("^", "**"):
            value = power(value, self._signed())
        self.depth -= 1
        return factor * value

    def _atom(self) -> tuple[Value, Value]:
        """A factor, and the part that a power binds to: in xy^2, x and y."""
        token = self.next
        if self._take("√"):
            return 1.0, power(self._power(), 0.5)
        if self._take("("):
            return 1.0, self._arguments(token, "a bracket", 1, 1)[0]
        if token.kind not in ("number", "name"):
            self._unexpected("a number, a name or '('")
        self.position += 1
        if token.kind == "number":
            return 1.0, float(token.text)
        name = token.text if token.text in self.names else token.text.lower()
        if name in self.names:
            return 1.0, self.names[name]
        if name in FUNCTIONS:
            function, fewest, most = FUNCTIONS[name]
            if not self._take("("):
                self._unexpected(f"'(' after {name}")
            return 1.0, function(*self._arguments(token, name, fewest, most))
        if self._is_unknown(token):
            known = [*self.names, *FUNCTIONS]
            self._fail(f"unknown name '{token.text}'; {suggest(name, known)}", token)
        *factors, base = (self.names[letter] for letter in name)
        return math.prod(factors, start=1.0), base

    def _is_unknown(self, token: _Token) -> bool:
        name = token.text.lower()
        known = token.text in self.names or name in self.names or set(name) <= set("xyz")
        return token.kind == "name" and not known

    def _arguments(self, opening: _Token, what: str, fewest: int, most: int) -> list[Value]:
        values = [self._sum()]
        while self._take(","):
            values.append(self._sum())
        if not self._take(")"):
            if self.next.text in ("", ";"):
                self._fail("this bracket is never closed", opening)
            self._unexpected("')'")
        if not fewest <= len(values) <= most:
            count = fewest if fewest == most else f"at least {fewest}"
            hint = " (write decimals with a point)" if len(values) > most else ""
            self._fail(f"{what} takes {count} value(s), not {len(values)}{hint}", opening)
        return values
