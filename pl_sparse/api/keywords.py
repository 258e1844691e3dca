"""The `**options` of the calls on a device, spelled out for editors, mypy and help."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict, TypeVar

from numpy.typing import ArrayLike

from ..core.files import FilePath
from ..core.states.basis import ProductBasis
from ..devices.jobs.prices import Prices
from ..learners import adaptive
from ..learners.shared.options import ReadoutOption, Seed

_F = TypeVar("_F", bound=Callable[..., Any])


class Billing(TypedDict, total=False):
    """The options that go to the sampler, and not to the learner."""

    prices: Prices | None
    max_price: float | None
    min_shots_per_circuit: int | None
    max_shots_per_circuit: int | None
    max_circuits_per_job: int | None
    max_shots_per_job: int | None
    wait: bool


class Shared(Billing, total=False):
    """Adds the options that every learner with an error bound takes."""

    epsilon: float
    delta: float
    max_shots: int | None
    max_circuits: int | None
    certify: bool
    readout: ReadoutOption
    seed: Seed


class CircuitOptions(TypedDict, total=False):
    """How to call the circuit, what to measure, and what to show."""

    wires: Iterable[Hashable] | None
    args: Sequence[Any]
    kwargs: Mapping[str, Any] | None
    progress: bool | None


class AnyLearner(Shared, total=False):
    """Adds the options that only some learners take."""

    sparsity: int | None
    basis: ProductBasis | str | None
    bases: ArrayLike | Literal["pauli"] | None
    entries: Iterable[tuple[str, str]]


class Rehearse(CircuitOptions, AnyLearner):
    pass


class Learn(Rehearse, total=False):
    journal: FilePath | None


class CheckSparsity(CircuitOptions, Shared, total=False):
    journal: FilePath | None


class EstimateEntries(CheckSparsity, total=False):
    basis: ProductBasis | str | None


class Verification(TypedDict, total=False):
    """The options that only a verification takes. Their defaults are those of its learner."""

    target: Any
    precision: float
    delta: float
    readout_tolerance: float
    axis_error: float
    postselect: Mapping[Hashable, int] | None
    at_least: float | None
    max_rounds: int | None
    up_to: Literal["phases", "rotations"] | None


class Verify(Verification, CircuitOptions, Billing, total=False):
    max_shots: int | None
    max_circuits: int | None
    readout: ReadoutOption
    seed: Seed
    journal: FilePath | None


def spelled_out(options: type, learner: Callable[..., Any] = adaptive) -> Callable[[_F], _F]:
    """Show `options` in a function's signature, with the defaults that `learner` gives them.

    They stay in `**options`, so that a user's learner gets only those that the call names.
    """

    def decorate(function: _F) -> _F:
        signature = inspect.signature(function)
        *named, rest = signature.parameters.values()
        taken = inspect.signature(learner).parameters.values()
        defaults = {"args": (), "wait": True}
        defaults |= {p.name: p.default for p in taken if p.default is not p.empty}
        named += [
            inspect.Parameter(name, rest.KEYWORD_ONLY, default=defaults.get(name))
            for name in options.__annotations__
            if name not in signature.parameters
        ]
        shown = signature.replace(parameters=[*named, rest])
        function.__signature__ = shown  # type: ignore[attr-defined]
        return function

    return decorate
