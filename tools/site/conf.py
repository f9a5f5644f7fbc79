"""Sphinx's settings."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

project = html_title = "Kolmogorov companion"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",
]
copybutton_exclude = ".gp, .go"  # prompts and results
copybutton_selector = "div:not(.output) > div.highlight pre"
exclude_patterns = ["extras"]
nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
napoleon_use_param = False
napoleon_custom_sections = [("Fields", "params_style")]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
toc_object_entries = False

html_theme = "sphinx_book_theme"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_js_files = ["site.js", "terms.js"]
html_copy_source = html_show_copyright = False
html_show_search_summary = False  # which fetches pages, and so fails when they are opened from disk
html_theme_options = {
    "home_page_in_toc": True,
    "use_download_button": False,
    "use_fullscreen_button": False,
    "navbar_persistent": [],  # the side bar has the search
    "secondary_sidebar_items": ["page-toc"],
    "footer_content_items": [],
}
