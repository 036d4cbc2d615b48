"""Sphinx's settings: `sphinx-build -W docs build/site`."""

from qtorch import __version__ as release

project = "qtorch"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"qtorch {release}"
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
html_static_path = ["style"]
html_css_files = ["wide.css"]
html_show_copyright = False
