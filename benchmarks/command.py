"""Measures each section, and rewrites its tables and plot in docs/theory/benchmarks.md."""

import argparse
import os
import platform
import re
from collections.abc import Callable, Sequence
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from . import (
    chemistry,
    copies,
    corrections,
    coverage,
    early_stops,
    losses,
    noise,
    peers,
    real,
    scaling,
    simulator,
    speed,
    verification,
)
from .page import Findings, publish

PAGE = Path(__file__).parents[1] / "docs" / "theory" / "benchmarks.md"
SECTIONS: dict[str, Callable[[], Findings]] = {
    "verification": verification.measure,
    "stops": early_stops.measure,
    "corrections": corrections.measure,
    "peers": peers.measure,
    "chemistry": chemistry.measure,
    "real": real.measure,
    "copies": copies.measure,
    "speed": speed.measure,
    "simulator": simulator.measure,
    "noise": noise.measure,
    "coverage": coverage.measure,
    "losses": losses.measure,
    "scaling": scaling.measure,
}
_PACKAGES = ("pl-sparse", "numpy", "scipy", "pennylane", "pennylane-lightning")
_PEERS = ("qiskit", "qiskit-aer", "qiskit-experiments")


def main(arguments: Sequence[str] | None = None, page: Path = PAGE) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--only", action="append", choices=SECTIONS, help="a section to rerun; may be repeated"
    )
    chosen = parser.parse_args(arguments).only or list(SECTIONS)
    if "peers" in chosen and not all(find_spec(name.replace("-", "_")) for name in _PEERS):
        parser.error('the section "peers" needs Qiskit: pip install -e ".[benchmarks]"')
    for section in chosen:
        print(f"Measuring {section}", flush=True)
        start = _cpu_seconds()
        findings = SECTIONS[section]()
        setup = _setup(section, _cpu_seconds() - start)
        findings.blocks[f"{section}-setup"] = setup
        print(*findings.blocks.values(), sep="\n\n", end="\n\n", flush=True)
        publish(page, section, findings)


def _cpu_seconds() -> float:
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system


def _setup(section: str, seconds: float) -> str:
    """Each section names its own machine, since it may be rerun alone on another."""
    packages = _PACKAGES + _PEERS if section == "peers" else _PACKAGES
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    return (
        f"<sub>`--only {section}`: {seconds:.0f} s on one thread of {_processor()}, "
        f"{platform.system()}. Python {platform.python_version()}, {versions}.</sub>"
    )


def _processor() -> str:
    description = Path("/proc/cpuinfo")
    text = description.read_text() if description.exists() else ""
    name = re.search(r"model name\s*: (.+)", text)
    return f"{name[1]} ({platform.machine()})" if name else platform.machine()
