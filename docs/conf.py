"""Sphinx's settings for `make docs`. The built site needs no network: no font, script or formula is fetched."""

import sys
from pathlib import Path

from sbart_dist import __version__

sys.path.insert(0, str(Path(__file__).with_name("_site")))

project, release = "sbart-dist", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "mathml", "reference"]
exclude_patterns = ["_site"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
myst_dmath_allow_digits = False  # so that prices in dollars stay text

autodoc_typehints = "none"  # the docstrings give types and shapes in words
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_use_rtype = False
napoleon_use_ivar = True
default_role = "literal"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"sbart-dist {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
