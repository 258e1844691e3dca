"""Builds the manual: `sphinx-build -W docs build/html`, after `pip install -e ".[docs]"`.

The first build runs every demo, and later ones run those that changed. To run none, add
`-D plot_gallery=0`. The pages and the gallery are made in docs/generated, which git ignores.
"""

import logging
import sys
import tomllib
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE / "_tools"))
# Otherwise the theme's colour styles set the level to INFO, and Qiskit logs each pass of a demo.
logging.basicConfig(level=logging.WARNING)

project = "pl_sparse"
release = tomllib.loads((HERE.parent / "pyproject.toml").read_text("utf-8"))["project"]["version"]
author = copyright = "The pl_sparse project"

extensions = [
    "offline",
    "myst_parser",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "mathml",
    "repository",
]
# demos/README.md stands in for the gallery's own front page.
exclude_patterns = ["generated/demos/index.rst", "generated/backreferences"]
smartquotes = False  # the pages quote Python strings

# Only the Markdown that GitHub has too.
myst_heading_anchors = 6
myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # so that prices stay text

sphinx_gallery_conf = {
    "examples_dirs": "../demos",
    "gallery_dirs": "generated/demos",
    "filename_pattern": r"\.py$",
    "reset_argv": "repository.demo_arguments",
    "backreferences_dir": "generated/backreferences",  # unused, but the thumbnails ask for it
    "thumbnail_size": (720, 280),
    "minigallery_sort_order": "repository.demo_position",
    "capture_repr": (),  # show what the script prints, as a terminal would
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "remove_config_comments": True,
    "show_signature": False,
}

# PennyLane's own theme loads its layout from the network, and carries Xanadu's name and menus.
html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = html_use_index = False
copybutton_exclude = ".linenos, .gp, .go"
