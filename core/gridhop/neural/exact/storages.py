"""torch's tensors as views of storages, so that writing into one shows in all that share it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.neural.exact.indexing import written
from gridhop.neural.exact.values import Value, rearranged, reshaped, size


@dataclass(eq=False)
class Storage:
    flat: Value


class View(NamedTuple):
    storage: Storage
    places: Array  # of the tensor's elements, in the storage

    @staticmethod
    def of(value: Value) -> "View":
        return View(Storage(reshaped(value, [-1])), np.arange(size(value)).reshape(value.shape))

    def read(self) -> Value:
        return rearranged(self.storage.flat, lambda a: a[self.places])

    def write(self, value: Value) -> None:
        self.storage.flat = written(self.storage.flat, lambda a: a[self.places], value)
