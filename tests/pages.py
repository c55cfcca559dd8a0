"""Run the examples of a page or a notebook. As a command, also store their output in it:

    python -m tests.pages README.md docs/tutorial.md notebooks/panel.ipynb

A page's blocks run in order, in one scope and in the current folder.

- ``python`` is executed. A ``text`` block right after it shows what it prints, and an image right
  after it shows what it plots.
- ``toml`` is written to the file that its first line names in a comment.
- In ``sh``, each ``mixmi`` command is run if the page has made its input, and otherwise parsed.
"""

import base64
import contextlib
import io
import re
import shlex
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
from nbclient import NotebookClient
from PIL import Image

from mixmi.cli.command import main
from mixmi.cli.flags import make_parser

BLOCK = re.compile(
    r"^```(?P<language>\S*)\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n|\n!\[[^\]]*\]\((?P<plot>[^)]+)\))?",
    re.DOTALL | re.MULTILINE,
)


def blocks(page):
    return list(BLOCK.finditer(page.read_text("utf-8")))


def run_page(page):
    """Yield each Python block with what it printed, while its plots are still open."""
    scope = {"__name__": "__main__"}
    plt.switch_backend("agg")
    for block in blocks(page):
        code = block["code"]
        if block["language"] == "toml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code, "utf-8")
        elif block["language"] == "sh":
            for line in re.findall(r"^mixmi (.*)", code.replace("\\\n", " "), re.MULTILINE):
                arguments = shlex.split(line, comments=True)
                if make_parser().parse_args(arguments).input.exists():
                    assert main(arguments) == 0, line
        elif block["language"] == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, page.name, "exec"), scope)
            yield block, re.sub(r" +$", "", printed.getvalue(), flags=re.MULTILINE)
            plt.close("all")


def run_notebook(path):
    notebook = nbformat.read(path, as_version=4)
    return NotebookClient(notebook, timeout=900, record_timing=False).execute()


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def _smaller(png):
    """Keep a plot in a palette of colours, at about a third of the size."""
    image = Image.open(io.BytesIO(png)).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(small := io.BytesIO(), "png", optimize=True)
    return small.getvalue()


def refresh_page(page):
    text, printed = page.read_text("utf-8"), {}
    for block, output in run_page(page):
        if block["output"] is not None:
            printed[block.span("output")] = output
        if block["plot"]:
            plt.savefig(png := io.BytesIO(), format="png")
            (page.parent / block["plot"]).write_bytes(_smaller(png.getvalue()))
    for (start, end), output in reversed(printed.items()):
        text = text[:start] + output + text[end:]
    page.write_text(text, "utf-8")


def refresh_notebook(path):
    notebook = run_notebook(path)
    for data in (output.get("data", {}) for output in outputs(notebook)):
        if "image/png" in data:
            small = _smaller(base64.b64decode(data["image/png"]))
            data["image/png"] = base64.b64encode(small).decode()
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for source in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            (refresh_notebook if source.suffix == ".ipynb" else refresh_page)(source)
