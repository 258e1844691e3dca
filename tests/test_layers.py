"""Imports point downward and form no circle, and no module reaches another in a hidden way."""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pl_sparse

LAYERS = [
    "core",
    "certificate",
    "search",
    "readers",
    "runtime",
    "devices",
    "results",
    "learners",
    "api",
]
# These need only NumPy and SciPy, until a target is a circuit or a bar is shown.
LIGHT = set(LAYERS) - {"devices", "api"}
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
        libraries.add("tqdm")
    if module.parent == Path("api/plotting"):
        libraries.add("matplotlib")
    for name in imports(module, source):
        top, _, rest = name.partition(".")
        if top == "pl_sparse":
            if rest.partition(".")[0] not in reachable:
                yield name
        elif layer != "devices" and top not in libraries:
            yield name


@pytest.mark.parametrize("module", MODULES, ids=Path.as_posix)
def test_imports_point_downward_and_only_devices_import_pennylane(module):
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
    ("module", "source"),
    [
        ("certificate/delta.py", "from ..search.mle.model import Model"),
        ("certificate/delta.py", "from ..runtime.journal.lines import Note"),
        ("runtime/runner.py", "from ..results.kinds import Result"),
        ("devices/sampler.py", "from ..results.kinds import Result"),
        ("api/launch.py", "from pennylane.devices import Device"),
    ],
)
def test_the_check_knows_the_order(module, source):
    assert list(breaches(Path(module), source))


def hidden_wiring(source):
    """The code that changes what another module holds, or reaches ours without an import."""
    tree = ast.parse(source)
    imported = {
        (alias.asname or alias.name).partition(".")[0]
        for node in ast.walk(tree)
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    }
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load):
            if root_of(node) in imported:
                yield ast.unparse(node)
        elif isinstance(node, ast.Call) and is_hidden_call(node, imported):
            yield ast.unparse(node)
        if isinstance(node, ast.Subscript) and ast.unparse(node.value) == "sys.modules":
            yield ast.unparse(node)
        for decorator in getattr(node, "decorator_list", ()):
            if root_of(decorator) in imported and "register" in ast.unparse(decorator):
                yield ast.unparse(decorator)
    yield from map(ast.unparse, calls_on_import(tree))


def root_of(node):
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
        node = node.func if isinstance(node, ast.Call) else node.value
    return getattr(node, "id", None)


def is_hidden_call(call, imported):
    function, first = ast.unparse(call.func), call.args[0] if call.args else None
    if function in ("setattr", "delattr"):
        return root_of(first) in imported
    if function.endswith(("import_module", "__import__", "sys.modules.get")):
        return bool(re.search(r"pl_sparse|__name__|__package__|['\"]\.", ast.unparse(call)))
    return function in ("locals", "globals", "eval", "exec") or (function == "vars" and not first)


def calls_on_import(node):
    """A call whose value is not kept can only be there for its effect."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Expr) and isinstance(child.value, ast.Call):
            yield child
        elif not isinstance(child, ast.FunctionDef):
            yield from calls_on_import(child)


DECLARED = {
    # The public names load on first use.
    "__init__.py": [
        "_import_module('.learners', __name__)",
        "_import_module(f'.{_HOMES[name]}', __name__)",
    ],
    # PennyLane's method is replaced while a circuit is recorded, and then put back.
    "devices/circuits/function_transforms.py": ["Transform.__call__", "Transform.__call__"],
}


def test_nothing_is_patched_in_or_looked_up_behind_the_imports():
    found = {
        module.as_posix(): sorted(hidden_wiring(source_of(module)))
        for module in [Path("__init__.py"), *MODULES]
    }
    assert {name: code for name, code in found.items() if code} == DECLARED


@pytest.mark.parametrize(
    "source",
    [
        "from .target import Target\nTarget.of_circuit = print",
        "from .kinds import FORMS as F\nF['text'] = print",
        "from .kinds import FORMS\nif True:\n FORMS.update(text=print)",
        "from . import kinds\ndef install():\n kinds.Report.save = print",
        "from . import kinds\ndef install():\n setattr(kinds.Report, 'save', print)",
        "from .kinds import show\n@show.register\ndef _(x): ...",
        "def learner(n):\n return checked(locals())",
        "TABLE = {name: globals()[name] for name in NAMES}",
        "def late():\n return sys.modules[NAME]",
        "def late():\n return sys.modules.get('pl_sparse.learners')",
        "def late():\n return import_module('..api', __package__)",
    ],
)
def test_the_check_sees_hidden_wiring(source):
    assert list(hidden_wiring(source))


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
    assert {f"pl_sparse.{layer}" for layer in LAYERS[2:]}.isdisjoint(loaded_by(names))


def test_the_learners_and_their_results_load_nothing_heavy():
    names = [dotted(module) for module in MODULES if layer_of(module) in LIGHT]
    assert {"pennylane", "matplotlib", "tqdm"}.isdisjoint(loaded_by(names))
