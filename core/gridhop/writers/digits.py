"""Tables of numbers as text, with no Python loop over the numbers.

Each column becomes a block of bytes, one row to a line, in which a zero byte means nothing here.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gridhop.arrays import Array

_ROWS = 16_384  # at a time, so that the blocks stay in cache
_SIGNIFICANT = 9  # digits: enough to tell any two float32 apart
_DECIMALS = 12
_TENS = 10 ** np.arange(_DECIMALS + 1, dtype=np.int64)


def _fours() -> tuple[Array, Array]:
    """The four digits of each number below 10,000, as one word: in full, and then again without
    leading zeros (in the first table) or without trailing zeros (in the second)."""
    number, worth = np.arange(10_000)[:, None], np.array([1000, 100, 10, 1])
    full = (number // worth % 10 + ord("0")).astype(np.uint8)
    leading, trailing = full * (number >= worth), full * (number % (10 * worth) > 0)
    return np.vstack([full, leading]).view("u4")[:, 0], np.vstack([full, trailing]).view("u4")[:, 0]


_WHOLE, _FRACTION = _fours()


def lines(template: str, columns: Sequence[Array]) -> Iterator[bytes]:
    """`template` once for each row, with each {} filled from its column.

    A column holds floats, whole numbers from 0 up, or (n, width) bytes that are text already.
    """
    first, *literals = (np.frombuffer(part.encode(), np.uint8) for part in template.split("{}"))
    for start in range(0, len(columns[0]), _ROWS):
        blocks = [first]
        for column, literal in zip(columns, literals, strict=True):
            blocks += [*_blocks(column[start : start + _ROWS]), literal]
        count = min(_ROWS, len(columns[0]) - start)
        table = np.hstack([np.broadcast_to(b, (count, b.shape[-1])) for b in blocks])
        yield table.tobytes().translate(None, b"\0")


def _blocks(column: Array) -> list[Array]:
    if column.ndim == 2:
        return [column]
    return _floats(column) if column.dtype.kind == "f" else [_whole(column)]


def _whole(numbers: Array) -> Array:
    words = np.empty((len(numbers), (len(str(numbers.max())) + 3) // 4), np.uint32)
    rest = numbers
    for word in words.T[::-1]:
        above = rest // 10_000
        word[:] = _WHOLE.take(rest - (above - (above == 0)) * 10_000)
        rest = above
    digits = words.view(np.uint8)
    digits[:, -1] |= ord("0")  # zero itself keeps one digit
    return digits


def _fraction(numbers: Array) -> Array:
    words = np.empty((len(numbers), _DECIMALS // 4), np.uint32)
    rest = numbers
    for word, worth in zip(words.T, _TENS[-5::-4], strict=True):
        four = rest // worth
        rest = rest - four * worth
        word[:] = _FRACTION.take(four + (rest == 0) * 10_000)
    return words.view(np.uint8)


def _floats(values: Array) -> list[Array]:
    size = abs(values.astype(np.float64))
    power = np.floor(np.log10(size + (size == 0))).astype(np.int64)
    digits = np.rint(size * 10.0 ** (_SIGNIFICANT - 1 - power)).astype(np.int64)
    exponent = power * ((power < _SIGNIFICANT - 1 - _DECIMALS) | (power >= _SIGNIFICANT))
    decimals = _SIGNIFICANT - 1 - (power - exponent)
    whole, fraction = np.divmod(digits, _TENS[decimals])
    blocks = [_mark("-", values < 0), _whole(whole), _mark(".", fraction > 0)]
    blocks.append(_fraction(fraction * _TENS[_DECIMALS - decimals]))
    if exponent.any():
        blocks += [_mark("e", exponent != 0), _mark("-", exponent < 0)]
        blocks.append(_whole(abs(exponent)) * (exponent != 0)[:, None])
    return blocks


def _mark(character: str, where: Array) -> Array:
    return np.asarray(where[:, None] * np.uint8(ord(character)))
