"""Sphinx's settings for `make docs`.

The source folder is the top of the repository, so a link works in the site as on a code host.
"""

import shutil
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
sys.path[:0] = [str(ROOT), str(ROOT / "docs" / "site")]

# The sidebar. A page that is missing from it fails the build.
NAVIGATION = {
    "Start": ["docs/install", "docs/tour", "docs/model"],
    "Your own work": ["docs/own_network", "docs/own_channel", "docs/tables"],
    "Environments": ["docs/environment", "docs/reuse", "docs/stream", "docs/broadcast"],
    "Cells and channels": ["docs/city", "docs/files", "docs/logs"],
    "Training and scoring": ["docs/libraries", "docs/agents", "docs/evaluation"],
    "Measurements": ["docs/results", "docs/performance"],
    "Development": ["docs/extending", "CONTRIBUTING"],
    "API reference": ["docs/api/wimax_env", "docs/api/baselines", "docs/api/agents"],
}

project = "wimax-env"
release = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "api_reference"]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "**/.*", "build", "results", "runs"]
myst_heading_anchors = 4
nb_execution_mode = "off"
highlight_language = "none"
smartquotes = False  # it would turn the two hyphens of a flag into a dash

default_role = "literal"  # docstrings put code in single backticks, as Markdown does
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
napoleon_use_rtype = False
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["site/style.css"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False


def add_navigation(app, page, source):
    """Append the sidebar to the home page, so that README.md itself stays plain Markdown."""
    if page == root_doc:
        for caption, pages in NAVIGATION.items():
            lines = ["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""]
            source[0] += "\n".join(lines)


def add_index_page(app, error):
    """Give the home page the name that web servers look for."""
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index_page)
