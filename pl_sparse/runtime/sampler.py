"""What `run` asks of a sampler. A user's plain callable is wrapped in the same interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from .collector import Collector
from .protocol.budget import Account
from .protocol.history import Bill
from .protocol.requests import MeasurementRequest
from .protocol.session import Meter

SamplerFunction: TypeAlias = Callable[[Sequence[MeasurementRequest]], Any]
OnBill: TypeAlias = Callable[[Bill], None]


class Sampler(ABC):
    """The names start with an underscore because public classes inherit them."""

    _meter: Meter = Meter()
    _calibrates = False  # whether it understands a CalibrationRequest
    _takes_any_axis = False  # whether it is known to measure more than Pauli axes

    @abstractmethod
    def __call__(self, requests: Sequence[MeasurementRequest]) -> Any:
        """One reply for each request."""

    def _measure(self, collector: Collector, account: Account, on_bill: OnBill) -> None:
        """Hand the collector the shots that it lacks.

        `account` is what the run has been billed so far. A sampler that knows its jobs calls
        `on_bill` for each one as it is submitted.
        """
        collector.take_replies(self(collector.requests))

    def _journal_path(self, given: Path | None) -> Path | None:
        """Where the run is journalled, given the user's choice. It may refuse that."""
        return given

    def _use_journal(self, path: Path) -> dict[str, Any] | None:
        """Hear where the run is journalled. Returns a fingerprint that a resumed run must match."""
        return None

    def _doubt(self, calibrated: bool) -> str:
        """Why the replies so far cannot support a certificate, or "" if they can."""
        return ""


class CallableSampler(Sampler):
    def __init__(self, function: SamplerFunction) -> None:
        self._function = function

    def __call__(self, requests: Sequence[MeasurementRequest]) -> Any:
        return self._function(requests)
