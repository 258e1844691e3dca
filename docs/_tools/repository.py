"""Makes a site of pages that were written to be read in the repository.

The pages hold no directives, and link to any file by its relative path. So this extension

- copies in the two pages that lie outside docs/,
- makes the sidebar, in the order of the links on the front page,
- points a link to a demo at the gallery, and a link to a source file at a highlighted copy.
"""

import os
import re
from html import escape
from pathlib import Path

from pygments.lexers import find_lexer_class_for_filename
from sphinx.util.osutil import relative_uri

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
DEMOS = ROOT / "demos"
GALLERY = DOCS / "generated" / "demos"
COPIES = {
    ROOT / "README.md": DOCS / "generated" / "readme.md",
    DEMOS / "README.md": DOCS / "generated" / "gallery.md",
}
IMAGES = {".png", ".svg", ".jpg"}

# Code is matched too, so that what looks like a link inside it is passed over.
LINK = re.compile(
    r"(?P<ticks>`+).+?(?P=ticks)"
    r'|(?P<opening>\]\(|^\[[^\]^\n]+\]: +|\bsrc=")(?P<path>[\w./-]+)(?=[\s)"#])',
    re.DOTALL | re.MULTILINE,
)


def linked_files(page):
    paths = (link["path"] for link in LINK.finditer(page.read_text("utf-8")))
    return [(page.parent / path).resolve() for path in paths if path]


def in_order_of(page, files):
    """`files` in the order in which `page` links to them. Those that it leaves out come last."""
    links = linked_files(page)
    return sorted(
        files, key=lambda file: (links.index(file) if file in links else len(links), file)
    )


def on_the_site(file):
    """The file under docs/ that stands for `file`. None for source code and folders."""
    if file == DEMOS:
        return COPIES[DEMOS / "README.md"]
    if file.parent == DEMOS and file.suffix == ".py":
        return GALLERY / f"{file.stem}.rst"
    if file.suffix in IMAGES or (file.suffix == ".md" and file.is_relative_to(DOCS)):
        return file
    return COPIES.get(file)


def name_of(file):
    return on_the_site(file).relative_to(DOCS).with_suffix("").as_posix()


def source_name(file):
    return f"source/{file.relative_to(ROOT).as_posix()}"


def with_site_links(text, written_at, shown_at):
    """The page that lies at `written_at`, with links that work from `shown_at`."""

    def moved(link):
        file = (written_at.parent / (link["path"] or "")).resolve()
        if not link["path"] or not file.exists():  # Sphinx reports a missing one
            return link[0]
        target = on_the_site(file) or DOCS / f"{source_name(file)}.html"
        path = Path(os.path.relpath(target, shown_at.parent)).as_posix()
        return link["opening"] + (path if on_the_site(file) else f"source:{path}")

    return LINK.sub(moved, text)


def toctree(entries, caption=""):
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def sidebar():
    def pages(folder):
        files = set(folder.glob("*.md")) - {DOCS / "index.md"}
        return [name_of(file) for file in in_order_of(DOCS / "index.md", files)]

    parts = {part.title(): pages(DOCS / part) for part in ("guide", "reference", "theory")}
    first = [f"Overview <{name_of(ROOT / 'README.md')}>", name_of(DEMOS)]
    return "".join(toctree(e, c) for c, e in {"": first, **parts, "More": pages(DOCS)}.items() if e)


def with_gallery(text):
    """The page on the demos, with their pictures above its first section."""
    demos = in_order_of(DEMOS / "README.md", DEMOS.glob("*.py"))
    files = " ".join(f"../demos/{demo.name}" for demo in demos)
    thumbnails = f"\n```{{eval-rst}}\n.. minigallery:: {files}\n```\n"
    opening, heading, rest = text.partition("\n## ")
    return opening + thumbnails + toctree(f"/{name_of(demo)}" for demo in demos) + heading + rest


def demo_position(file):
    return linked_files(DEMOS / "README.md").index(DEMOS / Path(file).name)


def demo_arguments(configuration, script):
    return ["--show"]  # the quickstart draws only on request


def configure(app, config):
    config.myst_url_schemes = dict.fromkeys(["http", "https", "mailto"]) | {"source": "{{path}}"}
    for page, copy in COPIES.items():
        copy.parent.mkdir(exist_ok=True)
        copy.write_bytes(page.read_bytes())


def read_page(app, name, source):
    shown_at = DOCS / f"{name}.md"
    if shown_at.exists():
        written_at = next((page for page, copy in COPIES.items() if copy == shown_at), shown_at)
        source[0] = with_site_links(source[0], written_at, shown_at)
    if name == "index":
        source[0] += sidebar()
    elif name == name_of(DEMOS):
        source[0] = with_gallery(source[0])


def source_pages(app):
    """A page for each source file that the manual links to, and a list for each folder."""
    pages = [*COPIES, *(DOCS / f"{name}.md" for name in app.env.found_docs)]
    pages = [page for page in pages if page.exists() and page not in COPIES.values()]
    waiting = [file for page in pages for file in linked_files(page) if file.exists()]
    done = set()
    while waiting:
        file = waiting.pop()
        if file in done or on_the_site(file):
            continue
        done.add(file)
        if file.is_dir():
            members = [m for m in sorted(file.iterdir()) if is_listed(m)]
            waiting += members
            body = listing(app, file, members)
        else:
            lexer = find_lexer_class_for_filename(file.name)
            language = lexer.aliases[0] if lexer else "text"
            body = app.builder.highlighter.highlight_block(file.read_text("utf-8"), language)
        title = escape(file.relative_to(ROOT).as_posix())
        yield source_name(file), {"title": title, "body": f"<h1>{title}</h1>{body}"}, "page.html"


def is_listed(file):
    return file.suffix in (".py", ".md") or (file / "__init__.py").exists()


def listing(app, folder, members):
    here = app.builder.get_target_uri(source_name(folder))
    items = []
    for member in members:
        name = name_of(member) if on_the_site(member) else source_name(member)
        link = relative_uri(here, app.builder.get_target_uri(name))
        items.append(f'<li><a href="{link}">{escape(member.name)}{"/" * member.is_dir()}</a></li>')
    return f"<ul>{''.join(items)}</ul>"


def setup(app):
    app.connect("config-inited", configure)
    app.connect("source-read", read_page)
    app.connect("env-get-outdated", lambda *_: ["index"])  # a new page changes the sidebar
    app.connect("html-collect-pages", source_pages)
