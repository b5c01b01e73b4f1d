"""Builds the manual, with no network: `sphinx-build -W docs build/site`."""

import gpu_npcp

project = "gpu_npcp"
author = "the gpu_npcp developers"
release = gpu_npcp.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"gpu_npcp {release}"
html_show_copyright = False
