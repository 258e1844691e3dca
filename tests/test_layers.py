"""Imports point downward and form no circle, and the proof needs no search."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pl_sparse

LOWER = ["core", "certificate", "search", "readers", "runtime"]
LAYERS = [*LOWER, "devices", "results", "learners", "api"]
LOWER += ["results", "learners"]
# A reader knows a journal's records, and the device adapter voids results.
UPWARD = {"readers/records.py"}
PACKAGE = Path(pl_sparse.__file__).parent
MODULES = sorted(
    path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"
)


def layer_of(module):
    return module.parts[0].removesuffix(".py")


def dotted(module):
    return ".".join(["pl_sparse", *module.with_suffix("").parts]).removesuffix(".__init__")


def source_of(module):
    return (PACKAGE / module).read_text(encoding="utf-8")


def imports(module, source):
    """The dotted name of all that `source` imports, inside functions and for typing too."""
    package = ".".join(["pl_sparse", *module.parent.parts])
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{origin}.{alias.name}" for alias in node.names)


def breaches(module, source):
    layer = layer_of(module)
    reachable = LAYERS[: LAYERS.index(layer) + 1]
    libraries = {"numpy", "scipy", *sys.stdlib_module_names}
    if module == Path("runtime/progress.py"):
        libraries.add("tqdm")  # imported only when a bar is shown
    for name in imports(module, source):
        top, _, rest = name.partition(".")
        if top == "pl_sparse":
            if rest.partition(".")[0] not in reachable and module.as_posix() not in UPWARD:
                yield name
        elif layer in LOWER and top not in libraries:
            yield name


@pytest.mark.parametrize("module", MODULES, ids=Path.as_posix)
def test_imports_point_downward(module):
    assert list(breaches(module, source_of(module))) == []


@pytest.mark.parametrize(
    "source",
    [
        "from ..learners.adaptive import adaptive",
        "from .. import api",
        "import pl_sparse",
        "def late():\n import pennylane",
        "from matplotlib import pyplot",
    ],
)
def test_the_check_sees_a_breach(source):
    assert list(breaches(Path("core/bits.py"), source))


@pytest.mark.parametrize(
    "source", ["from ..search.mle.model import Model", "from ..runtime.journal.lines import Note"]
)
def test_the_check_sees_the_proof_reach_out(source):
    assert list(breaches(Path("certificate/delta.py"), source))


def circle(sources):
    """Modules that import each other in a circle, if any do."""
    known = {dotted(module) for module in sources}
    graph = {
        dotted(module): {n if n in known else n.rpartition(".")[0] for n in imports(module, source)}
        for module, source in sources.items()
    }
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_there_is_no_import_circle():
    assert circle({module: source_of(module) for module in [Path("__init__.py"), *MODULES]}) == []


@pytest.mark.parametrize(
    "back",
    ["def late():\n from .a import f", "if TYPE_CHECKING:\n from . import a", "import pl_sparse.a"],
)
def test_the_check_sees_a_circle(back):
    sources = {Path("a.py"): "from .b import g", Path("b.py"): back}
    assert set(circle(sources)) == {"pl_sparse.a", "pl_sparse.b"}


def loaded_by(names):
    script = f"import sys, {', '.join(names)}; print(*sys.modules)"
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, cwd=PACKAGE.parent, text=True).split()


def test_the_proof_runs_without_loading_a_search():
    names = [dotted(module) for module in MODULES if layer_of(module) == "certificate"]
    assert {"pl_sparse.search", "pl_sparse.learners"}.isdisjoint(loaded_by(names))


def test_the_lower_layers_load_nothing_heavy():
    names = [dotted(module) for module in MODULES if layer_of(module) in LOWER]
    assert {"pennylane", "matplotlib", "tqdm"}.isdisjoint(loaded_by(names))
