"""Sphinx settings. In the checkout, `sphinx-build -W -c docs/site . build/site` builds the site.

The checkout is the source folder, so the same relative links work on the site and in the repository.
"""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from spinjax import __version__

project = "spinjax"
release = __version__
root_doc = "README"
include_patterns = ["*.md", "docs/**.md", "benchmarks/results/results.md"]
exclude_patterns = [".*", "build", "benchmarks/.peers"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only, since quoted texts are values to copy

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_numpy_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"spinjax {release}"
html_math_renderer = "mathml"
html_extra_path = ["index.html"]
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_show_sourcelink = False


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """The README's tables of pages become the sidebar. A page that they leave out is a warning."""
    if name != root_doc:
        return
    for part in source[0].partition("\n## Manual\n")[2].split("\n### ")[1:]:
        entries = [f"{title} <{path}>" for title, path in re.findall(r"(?m)^\| \[(.+?)\]\((.+?)\.md\)", part)]
        lines = ["```{toctree}", ":hidden:", f":caption: {part.splitlines()[0]}", "", *entries, "```"]
        source[0] += "\n" + "\n".join(lines) + "\n"


def keep_plain(app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]) -> None:
    """In a docstring |x| is a magnitude and no substitution, and no type stands before a property's colon."""
    lines[:] = [line if ">>>" in line else line.replace("|", r"\|") for line in lines]
    if what == "property" and lines:
        lines[0] = f": {lines[0]}"


def write_mathml(translator: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so equations need no script and no font from the network."""
    block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if block else "inline")
    # The converter leaves no space around a function's name.
    mathml = re.sub(r"<mi>(sin|cos|tan)</mi>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)
    translator.body.append(f'<div class="math">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", keep_plain, priority=400)  # before napoleon
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
