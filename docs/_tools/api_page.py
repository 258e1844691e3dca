"""Writes docs/reference/api.md from the docstrings: `python docs/_tools/api_page.py`.

The page is committed, so that it can be read in the repository. A test checks that it is current.
"""

import inspect
import re
import textwrap
from pathlib import Path

import pl_sparse as ps
from pl_sparse.devices.jobs.prices import Rehearsal
from pl_sparse.results.correction import Correction
from pl_sparse.results.kinds import EntriesResult, FitResult, SparsityResult
from pl_sparse.results.verification import VerificationResult

PAGE = Path(__file__).parents[1] / "reference" / "api.md"
WIDTH = 100

# Calls return these, so they are described, although they cannot be imported from `ps`.
RETURNED = VerificationResult, Correction, FitResult, SparsityResult, EntriesResult, Rehearsal
OBJECTS = {
    **{name: getattr(ps, name) for name in dir(ps) if name != "learners"},
    **{f"learners.{name}": getattr(ps.learners, name) for name in dir(ps.learners)},
    **{kind.__name__: kind for kind in RETURNED},
}
NOT_CALLED = *RETURNED, ps.Result, ps.Cost, ps.Pending, ps.SparseError

# One docstring lists the options that several calls share. On the page they have their own heading.
SHARED = {
    "Options of every call on a device": "learn",
    "Options of every learner": "learners.adaptive",
}
PARTS = {
    "Running on a device": [
        *("verify", "learn", "check_sparsity", "estimate_entries", "rehearse"),
        *("Options of every call on a device", "Prices", "Folder"),
    ],
    "Counts and files": ["verify_records", "fit", "read_counts", "read_journal", "load"],
    "Results": [
        *("VerificationResult", "Correction", "Result", "FitResult", "SparsityResult"),
        *("EntriesResult", "Rehearsal", "Interval", "Cost", "expval", "plot"),
    ],
    "States": ["SparseState", "ProductBasis", "SparseStatePrep"],
    "Learners and samplers": [
        *("run", "MeasurementRequest", "DeviceSampler", "learners.adaptive"),
        *("learners.known_basis", "learners.pauli_moments", "learners.tree_merging"),
        *("learners.sparsity_test", "learners.selected_entries", "learners.verification"),
        *("Options of every learner", "paper_budget"),
    ],
    "Errors": ["SparseError", "Pending"],
}
LABELS = {"Args": "Arguments"}

SECTION = re.compile(r"([A-Z][\w ]+):\n((?: {4}.*\n?)+)")
ITEM = re.compile(r"^([*\w]+): (.*(?:\n .*)*)", re.MULTILINE)
CODE = re.compile(r"(`[^`]+`)")


def blocks(thing):
    """A docstring's paragraphs, as pairs of a section's title, or None, and the text."""
    for block in inspect.cleandoc(thing.__doc__).split("\n\n"):
        section = SECTION.fullmatch(block)
        yield (section[1], textwrap.dedent(section[2])) if section else (None, block)


def items(thing, title):
    """What one section of a docstring says of each name that it lists."""
    return dict(ITEM.findall(dict(blocks(thing)).get(title, "")))


def parameters(thing):
    found = inspect.signature(thing).parameters.values()
    return {p.name: p.replace(annotation=p.empty) for p in found if p.name != "self"}


def members(kind):
    """The public properties and methods of a class, but for those that are described elsewhere."""
    others = [
        base
        for base in kind.__mro__[1:]
        if base in OBJECTS.values() or not base.__module__.startswith("pl_sparse")
    ]
    names = [name for name in dir(kind) if not any(hasattr(base, name) for base in others)]
    found = {name: getattr(kind, name) for name in names if not name.startswith("_")}
    return {
        name: member
        for name, member in found.items()
        if inspect.isroutine(member) or isinstance(member, property)
    }


def as_typed(parameter):
    return str(parameter).replace("'", '"')


def signature(name):
    """The call, with the shared options that a function takes as keywords left in `**options`."""
    shown = parameters(OBJECTS[name])
    if "options" in shown:
        own = {*items(OBJECTS[name], "Args"), "circuit", "device", "options"}
        shown = {key: parameter for key, parameter in shown.items() if key in own}
    call = f"ps.{name}{as_typed(inspect.Signature(shown.values()))}"
    return fenced("py", textwrap.fill(call, 88, subsequent_indent=" " * (len(name) + 4)))


def example(text):
    """A doctest, which sees its own module's names, as a user would type it."""
    public = re.compile(rf"(?<![\w.])(?=(?:{'|'.join(ps.__all__)})[(.])")
    lines = [line for line in text.splitlines() if not line.startswith(">>> from pl_sparse")]
    typed = [public.sub("ps.", line) if line[:4] in (">>> ", "... ") else line for line in lines]
    return fenced("pycon", "\n".join(typed))


def fenced(language, code):
    return f"```{language}\n{code}\n```"


def link(name):
    label = name if name in SHARED else f"`{name}`"
    return f"[{label}](#{name.lower().replace('.', '').replace(' ', '-')})"


class Entry:
    """The Markdown under one heading. It links each other entry where it first names it."""

    def __init__(self, name):
        self.name, self.linked = name, {name}

    def __str__(self):
        if self.name in SHARED:
            return f"### {self.name}\n\n{self.listed(OBJECTS[SHARED[self.name]], self.name)}"
        return "\n\n".join([f"### `{self.name}`", *self.paragraphs(OBJECTS[self.name])])

    def paragraphs(self, thing):
        if not any(thing is kind for kind in NOT_CALLED):
            yield signature(self.name)
        examples, attributes = [], []
        for title, text in blocks(thing):
            if text.startswith(">>>"):
                examples.append(example(text))
            elif title is None:
                yield self.prose(text)
            elif title == "Returns":
                yield filled(f"**Returns** {self.inline(text[0].lower() + text[1:])}")
            elif title == "Attributes":
                attributes = [self.item(*pair) for pair in items(thing, title).items()]
            elif title not in SHARED:
                yield f"**{LABELS.get(title, title)}**\n\n{self.listed(thing, title)}"
        methods = []
        for name, member in members(thing).items() if inspect.isclass(thing) else ():
            if isinstance(member, property) or inspect.ismethoddescriptor(member):
                attributes.append(self.item(name, member.__doc__))
            else:
                call = as_typed(inspect.Signature(parameters(member).values()))
                methods.append(self.item(name + call, member.__doc__))
        for title, lines in (("Attributes", attributes), ("Methods", methods)):
            if lines:
                yield "\n".join([f"**{title}**\n", *lines])
        yield from examples

    def listed(self, thing, title):
        taken = {} if title == "Raises" else parameters(thing)
        return "\n".join(
            self.item(as_typed(taken[name]) if name in taken else name, text)
            for name, text in items(thing, title).items()
        )

    def item(self, label, text):
        return filled(f"- `{label}`: {self.inline(text)}", indent="  ")

    def prose(self, text):
        if text.startswith("- "):
            points = re.split(r"^- ", text, flags=re.MULTILINE)[1:]
            return "\n".join(filled(f"- {self.inline(point)}", indent="  ") for point in points)
        return filled(self.inline(text))

    def inline(self, text):
        text = " ".join(text.split()).replace(", which `learn` lists", "")
        pieces = CODE.split(text.replace("`plot` extra", "`plot`\0 extra"))
        for index, piece in enumerate(pieces):
            if index % 2 == 0:
                pieces[index] = self.plain(piece)
            elif not pieces[index + 1].startswith("\0"):
                pieces[index] = self.named(piece)
        return "".join(pieces).replace("\0", "")

    def plain(self, text):
        text = re.sub(r"\*(?=\*)|(?<=\*)\*|[<$]", r"\\\g<0>", text)
        for title in SHARED:
            text = text.replace(title.lower(), link(title).lower())
        return text

    def named(self, code):
        name = code.strip("`").removeprefix("ps.")
        name = name if name in OBJECTS else f"learners.{name}"
        if name not in OBJECTS or name in self.linked:
            return code
        self.linked.add(name)
        return f"[{code}]{link(name).partition(']')[2]}"


def filled(text, indent=""):
    # A line must not start with what Markdown takes for a list's mark.
    text = re.sub(r" (?=(?:[-+>]|\d+[.)])(?: |$))", "\0", text)
    options = {"subsequent_indent": indent, "break_on_hyphens": False, "break_long_words": False}
    return textwrap.fill(text, WIDTH, **options).replace("\0", " ")


def page():
    conventions = [text for _, text in blocks(ps) if text.startswith("- ")]
    contents = [f"| {part} | {', '.join(map(link, names))} |" for part, names in PARTS.items()]
    paragraphs = [
        "<!-- Written from the docstrings by `python docs/_tools/api_page.py`. Edit those. -->",
        "# API reference",
        "Every public name is on this page, as `ps.NAME` after `import pl_sparse as ps`.\n"
        "So is every kind of result. All else is private. Arguments after `*` are keywords.",
        "\n".join(["| Part | Names |", "|---|---|", *contents]),
        "## Conventions",
        *map(Entry("").prose, conventions),
    ]
    for part, names in PARTS.items():
        paragraphs += [f"## {part}", *(str(Entry(name)) for name in names)]
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
