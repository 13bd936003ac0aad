"""What the first layer is given: the point, perhaps encoded, and perhaps a latent code."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural import overrides
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.builder import Builder, Features
from gridhop.neural.containers.contents import Array
from gridhop.neural.exact import WAY_IN
from gridhop.neural.graph import Floats
from gridhop.neural.guessing import encodings, latents

ORDERS = ("first", "last", "first,encoded", "last,encoded")
_TAKES_CODE = re.compile(r"(?<![a-z])((z|c)[._\d]|latent|code|cond|film|modul[ao])", re.I)
_TABLE = 4096  # numbers; a tensor that is no layer and has more is no detail


class Entry:
    def __init__(
        self,
        body: Body,
        spare: Mapping[str, Array],
        given: Choice,
        path: Path | None,
        usual: Choice,
    ) -> None:
        """`spare` are the tensors that are not the body's, and `usual` its family's answers."""
        self._body, self._spare, self._given = body, spare, given
        self.codes = latents.find_codes(spare, path, body.inputs)
        self._order = given.get("latent_order", usual.get("latent_order", "")).replace(" ", "")
        self.latent = self._latent_code()

    def questions(self) -> dict[str, Question]:
        body, size = self._body, len(self.latent)
        # The code may pass through the encoding with the point, as a robot's joint angles do.
        together = size > 0 and self._fits(body.inputs, 3 + size) and body.inputs > 3 + size
        together &= "encoded" in self._order or not self._fits(body.inputs - size, 3)
        width, axes = (body.inputs, 3 + size) if together else (body.inputs - size, 3)
        emphasis = body.emphasis if together or not size else None
        text = self._given.get("encoding")
        encoding = encodings.question(width, self._spare, text, emphasis, axes)
        if not encoding.costs or (not size and not text and self._hides_code()):
            raise GridhopError(self._why_no_point())
        if not size:
            return {"encoding": encoding}
        first, last = ORDERS[2:] if together else ORDERS[:2]
        # A code that the skip leaves out was appended as an afterthought.
        usual, other = (last, first) if self._hides_code() else (first, last)
        return {"encoding": encoding, "latent_order": Question({usual: 0.0, other: 0.02})}

    def features(self, builder: Builder, choice: Choice) -> Features:
        order, _, together = choice.get("latent_order", "first").partition(",")

        def joined(point: Features) -> Features:
            parts = [builder.latent, point]
            return builder.join(parts[::-1] if order == "last" else parts)

        x = builder.point.scaled(float(choice.get("scale", 1)))
        x = joined(x) if together else x
        if choice["encoding"] != "none":
            x = encodings.Encoding.parse(choice["encoding"])(x, self._spare)
        return x if together else joined(x)

    def _fits(self, width: int, axes: int) -> bool:
        return bool(encodings.question(width, self._spare, None, None, axes).costs)

    def _latent_code(self) -> Floats:
        text = self._given.get("latent", "0" if len(self.codes) else "")
        if not text:
            return np.zeros(0, np.float32)
        inputs = self._body.inputs
        if inputs == 3 and (apart := [n for n in self._spare if _TAKES_CODE.search(n)]):
            raise GridhopError(
                f"its first layer takes no latent code, and only the model's code says how one "
                f"enters through '{apart[0]}'. {WAY_IN}"
            )
        size = self.codes.shape[1] or self._code_size()
        if not len(self.codes) and ":" not in text and size:
            count = len(overrides.numbers("latent", text))
            fits = self._fits(inputs - count, 3) or self._fits(inputs, 3 + count)
            size = count if fits and not text.isdecimal() else size
        return overrides.latent_code(text, size, self.codes)[0]

    def _hides_code(self) -> bool:
        """Whether a later layer takes an encoded point again, but not the whole input."""
        again = self._body.rejoining
        return 3 < again < self._body.inputs - 3 and self._fits(again, 3)

    def _code_size(self) -> int:
        inputs = self._body.inputs
        if "encoded" in self._order and inputs % 3 == 0:
            return inputs // 3 - 3
        return inputs - (self._body.rejoining if self._hides_code() else 3)

    def _why_no_point(self) -> str:
        inputs, size = self._body.inputs, self._code_size()
        cause = f"the first layer takes {inputs} inputs, which is no encoding of a point"
        tables = (n for n, t in self._spare.items() if t.size > _TABLE and "weight" not in n[-9:])
        if table := next(tables, None):
            shape = self._spare[table].shape
            cause += f". They may come from '{table}' {shape}, whose use only the model's code says"
        elif inputs >= 32 and inputs & (inputs - 1) == 0:
            cause += (
                ". They may be Fourier features whose matrix was not saved, or the features of a "
                "grid or an encoder that is not in this file"
            )
        else:
            cause += (
                f". If {size} of them are a latent code, set `latent` to its numbers, or put the "
                "file of codes beside the model"
            )
        return f"{cause}. {WAY_IN}"
