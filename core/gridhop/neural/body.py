"""What the search needs of a network's layers, whichever kind of file described them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from gridhop.neural.builder import Features
from gridhop.neural.containers.contents import Array
from gridhop.neural.probe import Domain

Choice = Mapping[str, str]  # override name → value as text


@dataclass
class Question:
    """The values that one override may take, each with a cost: the rarer in practice, the more.

    Costs are in the units of `likeness.Verdict.loss`. `read` holds those that the file states.
    """

    costs: dict[str, float]
    read: frozenset[str] = frozenset()
    hinted: frozenset[str] = frozenset()  # those that it suggests

    @staticmethod
    def stated(value: str) -> "Question":
        return Question({value: 0.0}, frozenset([value]))


@dataclass
class Body:
    """Layers from an input of `inputs` features to `outputs`, and what is open about them."""

    inputs: int
    outputs: int
    weights: int
    run: Callable[[Features, Choice], Features]
    summary: str
    questions: dict[str, Question] = field(default_factory=dict)
    tensors: frozenset[str] = frozenset()  # the names of those that it uses
    cost: float = 0.0
    trained: bool = True  # False if the weights cannot be told from random ones
    caveats: tuple[str, ...] = ()  # what had to be assumed, as sentences for the user
    emphasis: Array | None = None  # how strongly the first layer weighs each input
    rejoining: int = 0  # how many features of the input a later layer takes again
    sampled: Domain | None = None  # where the training points lay, if the file shows it
    stated: bool = False  # the file holds the whole graph, so what it leaves unused is of no use
    beside: frozenset[str] = frozenset()  # tensors of colour networks and the like
