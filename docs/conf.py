"""Sphinx's settings. `make docs` runs prepare.py, and then Sphinx on what that gathered."""

import re
from importlib import metadata
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.util import logging

project = html_title = "groupwise-nb"
release = metadata.version(project)
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # so that "$5 to $10" is money
myst_heading_anchors = 4

nb_execution_mode = "off"
nb_ipywidgets_js: dict[str, dict[str, str]] = {}
nb_merge_streams = True

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
add_module_names = False
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_search_scorer = str(Path(__file__).with_name("_static") / "scorer.js")
html_copy_source = html_show_copyright = False

OUTSIDE = re.compile(
    r"""<(?:script|img|iframe|link)\b[^>]*\b(?:src|href)=["'](?:https?:)?//[^"']*"""
    r"""|<script\b[^>]*>(?:(?!</script>).)*?https?://[^"']*""",
    re.DOTALL,
)


def check_offline(app: Sphinx, error: Exception | None) -> None:
    """Warn, and so fail the build, when a page would load anything from another host."""
    for page in [] if error else Path(app.outdir).rglob("*.html"):
        if found := OUTSIDE.search(page.read_text(encoding="utf-8")):
            logging.getLogger(__name__).warning("%s needs a network: %s", page, found[0][-100:])


def collapse_source(
    app: Sphinx, page: str, template: str, context: dict[str, Any], *_: Any
) -> None:
    """List in the sidebar only the branch that a page is on, not every source notebook."""
    if whole := context.get("toctree"):
        context["toctree"] = lambda **options: whole(**options | {"collapse": True})


def setup(app: Sphinx) -> None:
    """Add these steps to the build."""
    app.connect("html-page-context", collapse_source, priority=100)
    app.connect("build-finished", check_offline)
