"""Sphinx's settings for the manual, which ``python run.py docs`` builds.

The source folder is the repository's root, so that links between pages and notebooks also work
where the sources are read. The site loads nothing from a network. Nothing is executed here:
``tests/test_docs.py`` runs the examples and the notebooks.
"""

import html
import json
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import mixmi
from mixmi.cli.flags import make_parser

project, release = "mixmi", mixmi.__version__
root_doc = "docs/index"
include_patterns = ["docs/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
nb_merge_streams = True

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # The docstrings give the types in words.
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "mixmi"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = False
html_math_renderer = "mathml"


class Gallery(SphinxDirective):
    """A card for each notebook listed: its title, its opening sentence and its first plot."""

    has_content = True

    def run(self) -> list[nodes.Node]:
        cards = "".join(self._card(name) for name in self.content)
        return [nodes.raw("", f'<div class="gallery">{cards}</div>', format="html")]

    def _card(self, name: str) -> str:
        path = Path(self.env.srcdir, "notebooks", f"{name}.ipynb")
        self.env.note_dependency(path)
        cells = json.loads(path.read_text("utf-8"))["cells"]
        title, opening = html.escape("".join(cells[0]["source"])).split("\n\n")[:2]
        outputs = (output.get("data", {}) for cell in cells for output in cell.get("outputs", []))
        plot = next(data["image/png"] for data in outputs if "image/png" in data)
        return (
            f'<a href="../notebooks/{name}.html"><img alt="" src="data:image/png;base64,{plot}">'
            f"<strong>{title.removeprefix('# ')}</strong>{opening.split('. ')[0]}.</a>"
        )


class Flags(SphinxDirective):
    """The flags of ``mixmi impute``, from its parser. Their help is plain text, and not markup."""

    def run(self) -> list[nodes.Node]:
        command = make_parser()._subparsers._group_actions[0].choices["impute"]
        spell = command._get_formatter()._format_action_invocation
        parts = [nodes.paragraph(text=command.description)]
        for group in command._action_groups:
            items = (
                nodes.definition_list_item(
                    "",
                    nodes.term("", "", nodes.literal(text=re.sub(", ?", ", ", spell(flag)))),
                    nodes.definition("", nodes.paragraph(text=flag.help)),
                )
                for flag in group._group_actions
            )
            parts += [nodes.rubric(text=group.title), nodes.definition_list("", *items)]
        return [nodes.container("", *parts, support_smartquotes=False)]  # Keep "--" as it is.


def _mathml(node: nodes.Element, display: str) -> str:
    # The converter takes "is distributed as" for a letter, and sets no space around it.
    return convert(node.astext(), display=display).replace("<mi>&#x0007E;</mi>", "<mo>&sim;</mo>")


def _inline_math(writer: Any, node: nodes.math) -> None:
    writer.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _display_math(writer: Any, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="math">{_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def _skip_member(app: Sphinx, kind: str, name: str, member: Any, *_: Any) -> bool | None:
    """The distributions' methods serve the sampler, and are not public."""
    method = getattr(member, "fget", member)
    module, path = (str(getattr(method, part, "")) for part in ("__module__", "__qualname__"))
    return True if name == "support" or ("distributions" in module and "." in path) else None


def _write_front_door(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        redirect = f'<meta http-equiv="refresh" content="0; url={root_doc}.html">'
        Path(app.outdir, "index.html").write_text(f"<!DOCTYPE html><title>mixmi</title>{redirect}")


def setup(app: Sphinx) -> None:
    app.add_directive("flags", Flags)
    app.add_directive("gallery", Gallery)
    # Browsers set MathML themselves, with no script and no font to fetch.
    app.add_html_math_renderer("mathml", (_inline_math, None), (_display_math, None))
    app.connect("autodoc-skip-member", _skip_member)
    app.connect("build-finished", _write_front_door)
