"""Just enough of the Protocol Buffers wire format to read ONNX."""

from collections import defaultdict
from collections.abc import Iterator

from gridhop.errors import GridhopError

_MAX_FIELDS = 200_000


class Message:
    """One level of a message; a field is parsed further only when it is asked for."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._fields: defaultdict[int, list[int | memoryview]] = defaultdict(list)
        for count, (number, value) in enumerate(_fields(memoryview(data))):
            if count > _MAX_FIELDS:
                raise GridhopError("the file holds too many entries to be a model")
            self._fields[number].append(value)

    def __contains__(self, number: int) -> bool:
        return bool(self._fields.get(number))

    def chunks(self, number: int) -> list[memoryview]:
        return [value for value in self._fields[number] if isinstance(value, memoryview)]

    def data(self, number: int) -> bytes:
        """Bytes, or fixed-size numbers whether packed or not."""
        return b"".join(self.chunks(number))

    def text(self, number: int) -> str:
        return self.data(number).decode()

    def texts(self, number: int) -> list[str]:
        return [bytes(chunk).decode() for chunk in self.chunks(number)]

    def child(self, number: int) -> "Message":
        chunks = self.chunks(number)
        return Message(chunks[-1] if chunks else b"")

    def children(self, number: int) -> Iterator["Message"]:
        return map(Message, self.chunks(number))

    def integer(self, number: int) -> int:
        return (self.integers(number) or [0])[-1]

    def integers(self, number: int) -> list[int]:
        found = []
        for value in self._fields[number]:
            if isinstance(value, int):
                found.append(value)
                continue
            position = 0
            while position < len(value):
                if len(found) > 10 * _MAX_FIELDS:
                    raise GridhopError("the file holds too many entries to be a model")
                packed, position = _varint(value, position)
                found.append(packed)
        return [value - (1 << 64) if value >> 63 else value for value in found]


def _varint(data: memoryview, position: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        if position >= len(data):
            break
        value |= (data[position] & 127) << shift
        position += 1
        if data[position - 1] < 128:
            return value & (1 << 64) - 1, position
    raise ValueError("a number is cut short")


def _fields(data: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    position = 0
    while position < len(data):
        key, position = _varint(data, position)
        number, wire = key >> 3, key & 7
        if wire == 0:
            value, position = _varint(data, position)
            yield number, value
            continue
        if wire == 2:
            size, position = _varint(data, position)
        elif wire in (1, 5):
            size = 8 if wire == 1 else 4
        else:
            raise ValueError("an entry is of no known type")
        if position + size > len(data):
            raise ValueError("an entry runs past its end")
        yield number, data[position : position + size]
        position += size
