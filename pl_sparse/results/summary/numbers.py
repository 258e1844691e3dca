"""Numbers as a printout gives them. A bound is rounded outward, so that it is still a bound."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from ...core.intervals import Interval


def is_trivial(interval: Interval) -> bool:
    """Whether it says nothing. Its `best` may then be a placeholder."""
    return interval.low <= 0 and interval.high >= 1 - 1e-9


def fidelity_range(fidelity: Interval) -> str:
    if is_trivial(fidelity):
        return "no bound on the fidelity"
    low, high = rounded(fidelity.low, ROUND_FLOOR), rounded(fidelity.high, ROUND_CEILING)
    return f"fidelity {low} to {high}"


def interval_text(interval: Interval) -> str:
    if is_trivial(interval):
        return f"no bound ({interval.best:.2g} is only a guess)"
    low, high = rounded(interval.low, ROUND_FLOOR), rounded(interval.high, ROUND_CEILING)
    return f"{round(interval.best, 6) + 0:.4g}, between {low} and {high}"


def rounded(value: float, direction: str, digits: int = 4) -> str:
    """Rounded in the `direction` in which the printed bound is still a bound."""
    return f"{float(Context(prec=digits, rounding=direction).create_decimal(f'{value:.13g}')):.4g}"


def confidence(delta: float) -> str:
    percent = Context(prec=12, rounding=ROUND_FLOOR).subtract(100, 100 * Decimal(str(delta)))
    return f"{percent.normalize():f}%"


def money(price: float) -> str:
    return f"{price:,.2f}" if price >= 0.1 else f"{price:.2g}"
