"""Sphinx's settings for the manual. `python3 run.py docs` builds it, and needs no network once installed."""

import sys
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.application import Sphinx

import loopforest

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "loopforest"
release = loopforest.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "attribute_lists", "command_options"]
exclude_patterns = ["_build"]

# Links to headings are written as GitHub spells them.
myst_heading_anchors = 4
# Smart quotes would turn the -- of a flag into a dash.
smartquotes = False
default_role = "literal"
# Pygments cannot read all of DuckDB's SQL, and leaves those parts plain.
suppress_warnings = ["misc.highlighting_failure"]

# The Parameters section gives the types, so a signature holds only names and defaults.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"
# The pages in api/ name the public methods, and a class's docstring its public attributes.
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False

html_theme = "furo"
html_title = f"loopforest {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {"top_of_page_buttons": []}


def setup(app: Sphinx) -> None:
    # Pygments knows no CSV.
    app.add_lexer("csv", TextLexer)
