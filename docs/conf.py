"""Sphinx builds the manual: python -m sphinx -W --keep-going -q docs build/docs

The pages are plain Markdown first. So their links are paths in the repository, and this file
translates those that leave the folder.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from sphinx import addnodes
from sphinx.application import Sphinx

import lmcma_plugins

DOCS = Path(__file__).resolve().parent
# Each of these pages is replaced by a file from the root of the repository.
FROM_ROOT = {"overview": "README.md", "changelog": "CHANGELOG.md"}

project = "lmcma-plugins"
version = release = lmcma_plugins.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "py:obj"
myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_type_aliases = {"Array": "numpy.ndarray", "ArrayLike": "ArrayLike"}
html_show_copyright = False
html_theme_options = {"page_width": "1150px", "body_max_width": "none"}

_LINK = re.compile(r"(?<=\]\()(?![a-z]+:|#)([^)#\s]+)")
_PUBLIC_NAME = re.compile(r"^\| `(lmcma_plugins[\w.]+)` \|", re.MULTILINE)
_CODE = re.compile(r"(^```.*?^```|`[^`\n]*`)", re.MULTILINE | re.DOTALL)


def _target(path: Path) -> str:
    """Return the link to a page or an image, or else a download. Sphinx warns if it is missing."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    for page, name in FROM_ROOT.items():
        if path == DOCS.parent / name:
            return f"{page}.md"
    file = path / "README.md" if path.is_dir() else path
    return f"path:../{file.relative_to(DOCS.parent).as_posix()}"


def _translate(app: Sphinx, page: str, source: list[str]) -> None:
    folder, text = DOCS, source[0]
    if page in FROM_ROOT:
        folder, text = DOCS.parent, (DOCS.parent / FROM_ROOT[page]).read_text("utf-8")
    parts = _CODE.split(text)
    parts[::2] = [_LINK.sub(lambda m: _target((folder / m[1]).resolve()), p) for p in parts[::2]]
    source[0] = _PUBLIC_NAME.sub(r"| {py:obj}`~\1` |", "".join(parts))


def _search_all_modules(app: Sphinx, tree: Any) -> None:
    """Let the docstrings of the plugins refer to the package's names without a prefix."""
    for node in tree.findall(addnodes.pending_xref):
        if node.get("reftype") == "obj" and hasattr(lmcma_plugins, node["reftarget"]):
            node["refspecific"] = True


def setup(app: Sphinx) -> None:
    app.connect("source-read", _translate)
    app.connect("doctree-read", _search_all_modules)
