"""What can be estimated. A parameter is described once, by what owns it."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array

Values = Mapping[str, Array]


def sizes_of(values: Values) -> str:
    """For a repr: the names, with the size of any that has several values."""
    names = (
        name + f"[{len(each)}]" * (len(each) > 1) for name, each in values.items() if len(each)
    )
    return ", ".join(names) or "nothing"


@dataclass(frozen=True, eq=False)
class Parameter:
    """One field of its owner, a number or an array, in SI.

    Tables and figures call it `label`, and show it in `unit`, multiplied by `scale`. Unless the
    scenario says otherwise, there is one `per` arc or one for the mission.
    """

    name: str
    label: str = ""
    unit: str = ""
    scale: float = 1.0
    per: Literal["arc", "mission"] = "arc"
    # The sigma that bounds it in a first fit, if it has no prior. By default, ten times itself.
    loose: ArrayLike | None = None
    # Whether the batch-sequential filter carries it from one batch to the next.
    carried: bool = False
    # It has too many values to list one by one, or to keep their covariance with each arc's.
    numerous: bool = False
    # Though it is numerous, that covariance is kept, because the density's sigma needs it.
    is_coupled: bool = False
    # It belongs to the mission, but only takes up an error of the model: its prior may be learnt.
    is_nuisance: bool = False
    # It stands for process noise, and gets no sigma.
    is_noise: bool = False
    # From an index and the number of values, what that value is called.
    component: Callable[[int, int], str] | None = None
    # What to do if the data do not determine it, and what it means if it comes out negative.
    remedy: str = "Give it a sigma"
    if_negative: str = ""
    # A learnt sigma may not pass this. The likelihood takes the data as linear in the parameter.
    widest: float = np.inf
    # It is the planet's, and so the same for every spacecraft.
    of_venus: bool = False

    def __post_init__(self) -> None:
        if self.per not in ("arc", "mission"):
            raise ValueError(f'{self.name} is per {self.per!r}, but must be per "arc" or "mission"')
        if not 0 < self.scale < np.inf:
            raise ValueError(f"the scale of {self.name} is {self.scale}, but must be above zero")

    @property
    def has_cross_covariance(self) -> bool:
        return self.is_coupled or not self.numerous

    def suffix(self, index: int, size: int) -> str:
        """What follows the name, or the label, for one of its values."""
        if self.component:
            return f" {self.component(index, size)}"
        return "" if size == 1 else f"[{index}]"


of_venus = functools.partial(Parameter, per="mission", of_venus=True)


@dataclass(frozen=True, eq=False)
class ArcShape:
    """The seconds between which a parameter is to have values of its own, and the arc's orbit.

    One that `is_global` must have the same number of values in every arc.
    """

    edges: Array
    periapsis_direction: Array
    is_global: bool = False


class Owner:
    """Base of a frozen dataclass that has parameters: a force, a part of one, or measurements.

    A subclass lists them in `parameters`, each as a `Parameter` or as just its name. Read back,
    that is always the names.
    """

    parameters: ClassVar[tuple[Any, ...]] = ()
    described: ClassVar[dict[str, Parameter]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        listed = cls.__dict__.get("parameters")
        if isinstance(listed, str | Parameter):  # one alone
            listed = (listed,)
        if isinstance(listed, tuple | list):
            cls.described = cls.described | {p.name: p for p in listed if isinstance(p, Parameter)}
            cls.parameters = tuple(p.name if isinstance(p, Parameter) else p for p in listed)

    def descriptions(self) -> dict[str, Parameter]:
        return {name: self.described.get(name) or Parameter(name) for name in self.parameters}

    def values(self) -> dict[str, Array]:
        return {name: np.ravel(getattr(self, name)).astype(float) for name in self.parameters}

    def with_values(self, values: Values) -> Self:
        """A copy with those of `values` that are its own."""
        changes: dict[str, Any] = {}
        for name in values.keys() & self.parameters:
            shape = np.shape(getattr(self, name))
            changes[name] = np.reshape(values[name], shape) if shape else float(values[name][0])
        return dataclasses.replace(self, **changes) if changes else self  # type: ignore[type-var]

    def for_estimation(self, name: str, arc: ArcShape) -> Self:
        """The same in its effect, but made ready for that parameter to be estimated in an arc."""
        return self

    def edges_of(self, name: str) -> Array | None:
        """If a parameter's values take turns, the seconds between which each group of them acts."""
        return None

    def relative_sigmas(self, name: str) -> ArrayLike:
        """What a stated sigma is multiplied by, for each of a parameter's values."""
        return 1.0

    def prior_groups(self, name: str, orbit: Any, /) -> dict[str, Array] | None:
        """The parts of a prior that are learnt apart, if it has several, on an orbit like that one.

        Each has a label, and for each value the power of its factor in that value's sigma.
        """
        return None

    def breaks(self) -> Array:
        """Seconds from the start of the arc at which its effect is not smooth."""
        return np.empty(0)

    def switches(self) -> list[Array]:
        """Programs whose first output changes sign where its effect is not smooth."""
        return []
