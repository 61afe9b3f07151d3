"""Sphinx's settings. `python3 dev.py docs` builds the site."""

project = "jmoga"
extensions = ["myst_parser"]
myst_heading_anchors = 4
html_theme = "furo"
html_title = "jmoga"
html_show_copyright = False
