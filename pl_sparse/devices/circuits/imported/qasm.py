"""Reads OpenQASM 2 and 3 with Qiskit's parsers.

A parser opens the files that a text includes, and builds whatever a few short lines declare. So the
text is first checked against the limits, and the parser is given exactly the text that was checked.
"""

import re
from collections import Counter
from typing import Any

from ....core.checks import quote
from ....core.errors import InvalidValue
from ....readers.sources import MAX_QUBITS
from .limits import MAX_CHARACTERS, MAX_GATES, optional_module, too_many_gates

_STANDARD_GATES = {2: "qelib1.inc", 3: "stdgates.inc"}  # built into the parsers
_MAX_BITS = 16 * MAX_QUBITS
_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_NAME = re.compile(r"\b[^\W\d]\w*")
_WHOLE_OPERAND = re.compile(r"\b[^\W\d]\w*\b(?!\s*\[\s*\d+\s*\])")  # or a slice of one
_STATEMENT = re.compile(r"[^;{}]*[;{}]|[^;{}]+")
# What follows the keyword in "qreg q[5]", "qubit[5] q" or "qubit q".
_REGISTER = r"\b\s*(?:\[(?P<before>[^\]]*)\]?\s*)?(?P<name>\w*)\s*(?:\[(?P<after>[^\]]*))?"
_DECLARATIONS = {
    2: re.compile(rf"\b(?P<kind>qreg|creg){_REGISTER}"),
    3: re.compile(rf"\b(?P<kind>qreg|creg|qubit|bit){_REGISTER}"),
}
_MAX_STATEMENTS_3 = 20_000  # the parser of version 3 takes minutes over this many
_MAX_POWER_QUBITS = 7  # Qiskit takes a gate's power as a matrix


def parsed(text: str) -> Any:
    """The `QuantumCircuit` that the text describes."""
    if len(text) > MAX_CHARACTERS:
        raise InvalidValue(
            f"OpenQASM text may have {MAX_CHARACTERS:,} characters, but this has {len(text):,}. "
            "Load it with Qiskit, and pass the QuantumCircuit."
        )
    # Comments keep their line breaks, so that a parser's message names the right line.
    code = _COMMENT.sub(lambda found: " " + "\n" * found[0].count("\n"), text.lstrip("\ufeff"))
    version = _version(code)
    _check_includes(code, version)
    statements = _STATEMENT.findall(code)
    if version == 3 and len(statements) > _MAX_STATEMENTS_3:
        raise InvalidValue(
            f"OpenQASM 3 may have {_MAX_STATEMENTS_3:,} statements, since its parser is slow, but "
            f"this has {len(statements):,}. Pass OpenQASM 2, or the QuantumCircuit."
        )
    _check_gates(statements, _register_sizes(statements, version), version)
    parse = _parse_2 if version == 2 else _parse_3
    library = optional_module(
        "qiskit.qasm2" if version == 2 else "qiskit_qasm3_import", f"Reading OpenQASM {version}"
    )
    try:
        return parse(library, code)
    except Exception as error:
        cause = _syntax_error(error) or str(error)
        raise InvalidValue(
            f"Qiskit cannot read the text as OpenQASM {version}: {cause[:300]}"
        ) from error


def _parse_2(qasm2: Any, code: str) -> Any:
    # Qiskit writes some gates that qelib1.inc lacks. A definition in the text has the last word.
    own = set(re.findall(r"\bgate\s+(\w+)", code))
    usual = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in own]
    return qasm2.loads(
        code,
        include_path=(),
        custom_instructions=usual,
        custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
    )


def _parse_3(importer: Any, code: str) -> Any:
    return importer.parse(code)


def _syntax_error(error: BaseException) -> str:
    """The parser of version 3 keeps the place of an error in its cause."""
    reasons = getattr(error.__cause__, "args", None) or [None]
    token = getattr(reasons[0], "offendingToken", None)
    return "" if token is None else f"line {token.line} has an unexpected {quote(token.text)}."


def _version(code: str) -> int:
    header = re.match(r"\s*OPENQASM\s+([^;\s]*)", code)
    if header is None:
        return 2 if _STANDARD_GATES[2] in code else 3
    if header[1].partition(".")[0] not in ("2", "3"):
        raise InvalidValue(f"OpenQASM must be of version 2 or 3, but is of {quote(header[1])}.")
    return int(header[1][0])


def _check_includes(code: str, version: int) -> None:
    standard = _STANDARD_GATES[version]
    for name in re.findall(r"\binclude\b([^;]*)", code):
        if name.strip() not in (f'"{standard}"', f"'{standard}'"):
            raise InvalidValue(
                f"The text includes {quote(name.strip())}, but no file is ever read: OpenQASM "
                f'{version} may include only "{standard}". Paste the gates into the text.'
            )


def _register_sizes(statements: list[str], version: int) -> Counter[str]:
    sizes, qubits, bits = Counter[str](), 0, 0
    for statement in statements:
        for found in _DECLARATIONS[version].finditer(statement):
            size = _size(found["before"] or found["after"] or "1", statement)
            sizes[found["name"]] = size
            qubits += size * found["kind"].startswith("q")
            bits += size * (not found["kind"].startswith("q"))
        for number in re.findall(r"\$(\d+)", statement):  # a qubit of the hardware
            qubits = max(qubits, _size(number, statement) + 1)
    for kind, count, limit in (("qubits", qubits, MAX_QUBITS), ("bits", bits, _MAX_BITS)):
        if count > limit:
            raise InvalidValue(f"The text declares {count:,} {kind}, and the limit is {limit:,}.")
    return sizes


def _size(text: str, statement: str) -> int:
    if not re.fullmatch(r"\s*[0-9]{1,18}\s*", text):
        raise InvalidValue(
            f"A size must be a plain number, at most {MAX_QUBITS:,} for qubits, but the text has "
            f"{quote(statement.strip())}."
        )
    return int(text)


def _check_gates(statements: list[str], sizes: Counter[str], version: int) -> None:
    """Count the gates, with the text's own gates and whole registers written out."""
    total, lengths = 0, Counter[str]()
    defining = None
    for statement in statements:
        names = _NAME.findall(statement)
        if "@" in statement:
            _check_modifiers(statement)
        gates = max((lengths[name] for name in names), default=0) + 1
        if len(names) > 1 and names[0] == "gate":
            defining = names[1]
        elif statement.endswith("}"):
            defining = None
        elif defining:
            lengths[defining] += gates
            total += gates
        elif len(names) > 1 and names[0] == "let":  # another name for some qubits
            sizes[names[1]] = sum(sizes[name] for name in names[2:])
            total += sizes[names[1]]
        elif not _DECLARATIONS[version].search(statement):
            widths = [sizes[name] for name in _WHOLE_OPERAND.findall(statement)]
            total += gates * max([1, *widths])
        if total > MAX_GATES:
            raise too_many_gates()


def _check_modifiers(statement: str) -> None:
    qubits = statement.rpartition(")")[2].count(",") + 1
    for controls in re.findall(r"ctrl\s*\(([^)]*)", statement):
        if _size(controls, statement) > qubits:
            raise InvalidValue(f"{quote(statement.strip())} has more controls than qubits.")
    if re.search(r"\bpow\b", statement) and qubits > _MAX_POWER_QUBITS:
        raise InvalidValue(
            f"pow may act on {_MAX_POWER_QUBITS} qubits at most, but the text has "
            f"{quote(statement.strip())}. Repeat the gate instead."
        )
