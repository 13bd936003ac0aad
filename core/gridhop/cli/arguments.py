"""Argument parsing that the commands share. Flags for settings come from their declarations."""

import argparse
import re
from functools import partial
from typing import Any, NoReturn

from gridhop.cli.console import Console
from gridhop.errors import GridhopError, suggest
from gridhop.files.volumes import VOLUME_OVERRIDES
from gridhop.neural.overrides import OVERRIDES
from gridhop.shapes import Param

SETTABLE = {**OVERRIDES, **{k: v for k, v in VOLUME_OVERRIDES.items() if k not in OVERRIDES}}

_NUMBERS = re.compile(r"[-−+]?\.?\d[-−+\d.eE,]*")
_METAVARS = {"count": "N", "length": "SIZE", "box": "X Y Z X Y Z", "number": "X"}


class Parser(argparse.ArgumentParser):
    """Raises GridhopError, suggests flags, and takes flags anywhere among the inputs."""

    def __init__(self, program: str, usage: str, summary: str, epilog: str, console: Console):
        super().__init__(
            program,
            f"%(prog)s {usage}",
            summary,
            epilog.replace("{program}", program),
            formatter_class=partial(argparse.RawDescriptionHelpFormatter, max_help_position=28),
            allow_abbrev=False,
        )
        self.console = console
        self.add_argument("--json", action="store_true", help="print a line of JSON for each input")
        self.add_argument("--traceback", action="store_true", help="show where an error arose")

    def error(self, message: str) -> NoReturn:
        raise GridhopError(f"{message}; see `{self.prog} --help`")

    def print_help(self, file: Any = None) -> None:
        self.console.print(self.format_help().rstrip())

    def read(self, words: list[str]) -> argparse.Namespace:
        flags, mended = self._option_string_actions, []
        rest = list(reversed(words))
        while rest and rest[-1] != "--":
            word = rest.pop()
            name = word.partition("=")[0]
            if re.fullmatch(r"--[\w-]+", name) and name not in flags:
                raise GridhopError(f"there is no flag {name}; {suggest(name, flags)}")
            # Alone, argparse takes a value such as -1e-3 or -y for a flag.
            if word in flags and flags[word].nargs is None and rest and rest[-1] not in flags:
                word += "=" + rest.pop()
                while flags[name].metavar == _METAVARS["box"] and _continues(word, rest):
                    word += "," + rest.pop()
            mended.append(word)
        if rest:  # which the intermixed parser would drop
            return self.parse_args(mended + rest[::-1])
        return self.parse_intermixed_args(mended)


def _continues(word: str, rest: list[str]) -> bool:
    return bool(rest and _NUMBERS.fullmatch(rest[-1]) and len(_split(word.partition("=")[2])) < 6)


def _split(text: str) -> list[str]:
    return re.findall(r"[^\s,()\[\]]+", text)


def add_param(group: Any, declared: Param, *flags: str) -> None:
    """A flag whose value is None unless it is given."""
    flags = flags or ("--" + declared.name.replace("_", "-"),)
    text = declared.help[0].lower() + declared.help[1:].replace("%", "%%")
    text += f" (default: {declared.default})" if declared.default else ""
    if declared.unit == "flag":
        action = argparse.BooleanOptionalAction
        group.add_argument(*flags, dest=declared.name, action=action, help=text)
        return
    metavar = "|".join(declared.choices) or _METAVARS.get(declared.unit, declared.name.upper())
    convert = partial(_value, declared, flags[-1])
    group.add_argument(*flags, dest=declared.name, type=convert, metavar=metavar, help=text)


def _value(declared: Param, flag: str, text: str) -> Any:
    try:
        if declared.unit in ("choice", "text"):
            return declared.clean(text)
        if declared.unit == "box":
            return declared.clean(_box([*map(_number, _split(text))]))
        parts = [*map(_number, _split(text))] if declared.size > 1 else [_number(text)]
        return declared.clean(parts if len(parts) > 1 else parts[0])
    except GridhopError as error:
        raise GridhopError(f"{flag} {error}") from None


def _number(text: str) -> float:
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        hint = " (use a decimal point, and no separators)" if "," in text else ""
        raise GridhopError(f"must be a number, not {text!r}{hint}") from None
    return int(number) if number.is_integer() else number


def _box(numbers: list[float]) -> list[list[float]]:
    if len(numbers) == 1:
        numbers = [-numbers[0], numbers[0]]
    if len(numbers) == 2:
        return [[numbers[0]] * 3, [numbers[1]] * 3]
    if len(numbers) != 6:
        raise GridhopError("takes a low and a high corner; or two numbers for a cube; or N for ±N")
    return [numbers[:3], numbers[3:]]


def add_overrides(group: Any) -> None:
    group.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help=f"say what a network's or a volume's file does not; may repeat: {', '.join(SETTABLE)}",
    )


def overrides_of(pairs: list[str]) -> dict[str, str]:
    """An empty value stays, for `--remember` to forget the answer."""
    overrides = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise GridhopError(f"--set takes NAME=VALUE, as in --set omega=30, not '{pair}'")
        overrides[name.strip().lower().replace("-", "_")] = value.replace("−", "-")
    for name in overrides:
        if name not in SETTABLE:
            raise GridhopError(f"--set has no setting '{name}'; {suggest(name, SETTABLE)}")
    return overrides
