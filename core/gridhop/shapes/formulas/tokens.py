"""Split a formula into tokens. Pasted signs and LaTeX become their plain spellings here."""

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple, NoReturn

from gridhop.errors import GridhopError

_WARNINGS = 3  # for one formula

# What a formula copied from a web page or a paper holds in place of ASCII.
_PASTED = str.maketrans("−–—×·⋅∗÷[]{}∣", "---****/()()|")
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]+|\#[^\n]*|[\ufeff\u200b\u2061\u2062$]|\\[ ,;:!]|\\q?quad|\\displaystyle
        |\\textstyle|\.(?=[*/^])
        |\\(?:left|right|[bB]igg?[lr]?)(?![a-zA-Z|])|(?:[mM]ath|np|numpy)\.(?=[a-zA-Z]))
    |(?P<raised>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |\\(?:operatorname|mathrm|text)\(\s*(?P<word>\w+)\s*\)
    |(?P<command>\\(?:left\||right\||[a-zA-Z]+|[()]))
    |(?P<name>π|[^\W\d⁰¹²³⁴⁵⁶⁷⁸⁹][^\W⁰¹²³⁴⁵⁶⁷⁸⁹]*(?:(?<=_)\(\w+\))?)
    |(?P<sign>\*\*|[<>=!]=?|&&?|[-+*/%^(),;√∛|?:≤≥≠∧∨¬⌊⌋⌈⌉\n])
    |(?P<unknown>.)""",
    re.VERBOSE,
)
_RELATION = r"[=<>≤≥]|\\[lg](?:eq?|t|eqslant)(?![a-zA-Z])"
_SIGNS = {
    "*": r"\cdot \times \ast",
    "/": r"\div",
    "%": r"\bmod",
    "<": r"\lt",
    ">": r"\gt",
    "=": "==",
    "<=": r"≤ \le \leq \leqslant",
    ">=": r"≥ \ge \geq \geqslant",
    "!=": r"≠ \ne \neq",
    "^": "**",
    "(": r"\(",
    ")": r"\)",
    "|(": r"\left| \lvert",
    ")|": r"\right| \rvert",
    "|": r"\vert",
    "⌊": r"\lfloor",
    "⌋": r"\rfloor",
    "⌈": r"\lceil",
    "⌉": r"\rceil",
    "\\frac": r"\frac \dfrac \tfrac",
    "\\over": r"\over",
    "\\sqrt": r"\sqrt",
    "and": r"& && ∧ \land \wedge",
    "or": r"∨ \lor \vee",
    "not": r"! ¬ \neg \lnot",
}
_PLAIN = {spelling: sign for sign, spellings in _SIGNS.items() for spelling in spellings.split()}
_KEYWORDS = {"and", "or", "not", "if", "then", "else"}
_UNFINISHED = {"+", "-", "*", "/", "^", "=", "?", ":", "and", "or", "if", "then", "else"}


class Token(NamedTuple):
    """`kind` is number, raised, name, command (a name in LaTeX), sign, unknown or end."""

    kind: str
    text: str
    at: int
    end: int


def split(text: str) -> list[Token]:
    """The end of a line is the sign ";"."""
    tokens: list[Token] = []
    open_brackets = 0
    # Older formulas may have a value named `or`, such as an outer radius.
    keywords = _KEYWORDS - {
        n.lower() for n in re.findall(r"(?:^|;)[^\S\n]*(\w+)[^\S\n]*=", text, re.M)
    }
    for token in _scan("\n".join(map(_unwrapped, text.split("\n")))):
        if token.kind in ("name", "command") and token.text.lower() in keywords:
            token = token._replace(kind="sign", text=token.text.lower())
        open_brackets += (token.text == "(") - (token.text == ")")
        if token.text == "\n":
            last = tokens[-1] if tokens else token
            if open_brackets <= 0 and not (last.kind == "sign" and last.text in _UNFINISHED):
                tokens.append(token._replace(text=";"))
            continue
        if token.kind == "sign" and token.text in ("and", "or", "else"):
            while tokens and tokens[-1].text == ";":  # it continues the line before
                tokens.pop()
        tokens.append(token)
    return [*tokens, Token("end", "", len(text.rstrip()), len(text))]


def _unwrapped(line: str) -> str:
    """Wikipedia puts braces around an equation, and its sentence's stop or comma within them."""
    match = re.fullmatch(r"([\s$]*)\{([^:]*)\}([\s$]*)", line)
    if not match or not re.search(_RELATION, line):
        return line
    if min(accumulate((c == "{") - (c == "}") for c in match[2])) < 0:  # they are no pair
        return line
    return " ".join([match[1], re.sub("[.,](?= *$)", " ", match[2]), match[3]])


def _scan(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text.translate(_PASTED)):
        kind, word = match.lastgroup or "", match.group(match.lastgroup or 0)
        if word in _PLAIN:
            kind, word = "sign", _PLAIN[word]
        elif kind in ("command", "word"):
            kind, word = "command", word.removeprefix("\\")
        elif kind == "raised":
            word = word.translate(_RAISED)
        elif kind == "name" and word[-1] == ")":
            if text[match.end() - 1] != "}":  # not a subscript, as in a_{1}, but a product
                stop = match.start() + word.index("(")
                yield Token(kind, word[: word.index("(")], match.start(), stop)
                rest = _scan(text[stop : match.end()])
                yield from (t._replace(at=t.at + stop, end=t.end + stop) for t in rest)
                continue
            word = word.replace("(", "").replace(")", "")
        if kind != "space":
            yield Token(kind, word, match.start(), match.end())


class Cursor:
    """A place among a formula's tokens. Errors and warnings give its line and column."""

    def __init__(self, text: str) -> None:
        self.text = text.replace("\r\n", "\n").replace("\r", "\n")
        self.tokens, self.position = split(self.text), 0
        self.warnings: list[str] = []
        for token in self.tokens:
            if token.kind == "unknown":
                self.fail(f"'{token.text}' has no meaning here", token)

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def ahead(self, count: int) -> Token:
        return self.tokens[min(self.position + count, len(self.tokens) - 1)]

    def advance(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def take(self, *signs: str) -> str | None:
        token = self.tokens[self.position]
        return self.advance().text if token.text in signs and token.kind == "sign" else None

    def expect(self, sign: str) -> None:
        if not self.take(sign):
            self.unexpected(f"'{sign}'")

    def is_brace(self, token: Token) -> bool:
        return token.text == "(" and self.text[token.end - 1] == "{"

    def split_off_first(self) -> None:
        """Make the next token's first character a token of its own, as in \\frac12."""
        token = self.next
        if (
            len(token.text) > 1
            and re.fullmatch(r"[0-9]+|[a-zA-Z]+", token.text)
            and token.kind in ("number", "name")
        ):
            rest = token.text[1:]
            self.tokens[self.position : self.position + 1] = [
                token._replace(text=token.text[0], end=token.at + 1),
                Token("number" if rest.isdecimal() else "name", rest, token.at + 1, token.end),
            ]

    def holds_comma(self, count: int) -> bool:
        """Whether a bracket opens so many tokens ahead, with a comma directly within it."""
        depth = 0
        for index in range(self.position + count, len(self.tokens)):
            text = self.tokens[index].text
            depth += (text == "(") - (text == ")")
            if depth <= 0 or (depth == 1 and text == ","):
                break
        return depth == 1 and text == ","

    def closing_bar(self, count: int) -> Token | None:
        """The first bar from so many tokens ahead, if it follows a value, as a closing one does."""
        for index in range(self.position + count, len(self.tokens)):
            before, token = self.tokens[index - 1 : index + 1]
            if token.text in ("|", ";"):
                closes = token.text == "|" and (before.kind != "sign" or before.text == ")")
                return token if closes else None
        return None

    def _place(self, token: Token) -> str:
        before = self.text[: token.at].split("\n")
        return f"at line {len(before)}, column {len(before[-1]) + 1}"

    def warn(self, reading: str, token: Token, advice: str = "add brackets") -> None:
        if len(self.warnings) < _WARNINGS:
            self.warnings.append(f"{self._place(token)} is ambiguous: {reading}; {advice}")

    def fail(self, cause: str, token: Token | None = None) -> NoReturn:
        raise GridhopError(f"{self._place(token or self.next)}: {cause}")

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.next
        written = f"'{self.text[token.at : token.end]}'"
        found = "the end of the line" if token.text in ("", ";") else written
        self.fail(f"expected {wanted}, but found {found}")
