"""What a verification is asked for."""

from dataclasses import dataclass

from ...certificate.fidelity.tolerances import Tolerances
from ...certificate.postselection import Flags
from ...core.checks import open_interval, whole_number
from ...core.errors import InvalidValue
from ...search.turns.turn import UpTo
from ..shared.options import Options

_ROUNDS_TO_STOP_EARLY = 3


@dataclass(frozen=True)
class Goal:
    options: Options  # for all the measured qubits, flags included
    precision: float
    tolerances: Tolerances
    flags: Flags
    at_least: float | None
    max_rounds: int
    up_to: UpTo
    has_max_shots: bool  # whether the user set that limit
    has_max_circuits: bool

    def declared(self) -> dict[str, object]:
        """What a journal compares. The tolerances choose no shot, so it resumes under any."""
        own = {
            "postselect": [list(pair) for pair in self.flags.by_place.items()] or None,
            "up_to": self.up_to,
            "at_least": self.at_least,
            "max_rounds": self.max_rounds if self.max_rounds > 1 else None,
        }
        return {"precision": self.precision} | {k: v for k, v in own.items() if v is not None}


def checked_at_least(at_least: object) -> float | None:
    return None if at_least is None else open_interval("at_least", at_least, 0, 1)


def rounds_allowed(
    max_rounds: object, flags: Flags, at_least: float | None, pilot_rounds: int = 0
) -> int:
    """`pilot_rounds` come first, and choose the target that the others verify."""
    fewest = pilot_rounds + 1
    if max_rounds is None:
        # Flags call for a round that finds how many shots pass.
        early = _ROUNDS_TO_STOP_EARLY * (at_least is not None)
        return max(fewest, 2 * bool(flags), early)
    rounds = whole_number("max_rounds", max_rounds, maximum=1000)
    if rounds < fewest:
        raise InvalidValue(
            f"This up_to takes {fewest} rounds, since fresh copies must verify the turn, but "
            f"max_rounds={rounds}. Allow {fewest}, or leave max_rounds out."
        )
    return rounds
