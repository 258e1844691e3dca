"""Results whose bounds a sampler's replies cannot support."""

from typing import Any

from ..certificate.voiding import voided
from ..devices.warnings import no_certificate
from .kinds import Report


def without_bounds(result: Any, flaw: str) -> Any:
    """The same estimate, with bounds that always hold. What is not a result is left as it is."""
    return voided(result, no_certificate(flaw)) if isinstance(result, Report) else result
