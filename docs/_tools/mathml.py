"""Writes LaTeX as MathML, which a browser draws without fetching a script."""

import re

from docutils import nodes
from latex2mathml.converter import convert

# Browsers space a bar and a slash as they do a plus sign, which pulls a ket apart.
TIGHT = re.compile(r"<mo(?=[^>]*>(?:&#x0007C;|&#x0002F;|[|/])</mo>)")


def mathml(node, display):
    return TIGHT.sub('<mo lspace="0" rspace="0"', convert(node.astext(), display=display))


def inline(writer, node):
    writer.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def block(writer, node):
    writer.body.append(f'<div class="math">{mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
