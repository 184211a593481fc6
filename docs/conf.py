"""This file tells Sphinx how to build the manual as a site. `docs/build` runs it.

The pages are GitHub's Markdown, and the source folder is the whole repository, so that a relative
link works in both places. The hooks below bridge the few differences, and make a page and a
notebook from each example.
"""

import re
from pathlib import Path

import jupytext
from sphinx.application import Sphinx

from paper_repro import __version__

ROOT = Path(__file__).parents[1]
GENERATED = ROOT / "docs" / "generated"

project = "paper_repro"
release = __version__
html_title = f"paper_repro {release}"
html_theme = "furo"
html_show_copyright = False
html_copy_source = False
html_extra_path = ["site/index.html"]
html_static_path = ["site/static"]
html_css_files = ["manual.css"]

root_doc = "docs/index"
include_patterns = ["*.md", "docs/*.md", "docs/generated/*.md", "tables/*.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4

default_role = "literal"
autodoc_typehints = "none"  # the docstrings say what each argument is
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
add_module_names = False
napoleon_use_ivar = True
napoleon_custom_sections = [("Warns", "params_style")]


def write_examples(app: Sphinx) -> None:
    """Write a page and a notebook for each example of the gallery."""
    GENERATED.mkdir(exist_ok=True)
    for name in re.findall(r"\.\./examples/(\w+)\.py", (ROOT / "docs/gallery.md").read_text()):
        notebook = jupytext.read(ROOT / "examples" / f"{name}.py")
        jupytext.write(notebook, GENERATED / f"{name}.ipynb")
        introduction, *rest = (
            cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
            for cell in notebook.cells
        )
        picture = f"![The picture that this example draws](../images/{name}.png)"
        files = f"Download the [script](../../examples/{name}.py) or the [notebook]({name}.ipynb)."
        if (ROOT / "examples" / f"{name}.msh").exists():
            files += f" Both need the [mesh](../../examples/{name}.msh) in their folder."
        page = "\n\n".join([introduction, picture, files, *rest])
        (GENERATED / f"{name}.md").write_text(page + "\n")


def from_github(app: Sphinx, name: str, source: list[str]) -> None:
    """Translate a page from GitHub's Markdown."""
    text = re.sub(r"\$`(.+?)`\$", r"$\1$", source[0], flags=re.DOTALL)
    # GitHub hides a comment, and the site shows one that begins with the word "site".
    text = re.sub(r"<!-- site\n(.*?)-->", r"\1", text, flags=re.DOTALL)
    if name == "docs/gallery":
        text = re.sub(r"\.\./examples/(\w+)\.py", r"generated/\1.md", text)
        pages = dict.fromkeys(re.findall(r"generated/\w+", text))
        text += "\n".join(["\n```{toctree}", ":hidden:", *pages, "```"])
    if name.startswith("tables/") and name != "tables/claims":
        text = f"---\norphan: true\n---\n{text}"  # linked from the claims, and not in the menu
    source[0] = text


def from_plain_text(
    app: Sphinx, what: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    """Translate a docstring, in which an indented paragraph is a formula or a piece of code."""
    text = "\n".join(lines).replace("Example:\n", "For example:\n\n")
    text = re.sub(r"(?m)^(\S.*\n)\n(?=    \S)", r"\1\n.. code-block:: text\n\n", text)
    text = re.sub(r"\bdocs/(\w+)\.md", r":doc:`\1`", text)
    # reStructuredText wants a space after a name in backticks, also before the s of a plural.
    text = re.sub(r"(`\w+`)s\b", r"\1\\ s", text)
    # Outside a block of code, it would take |F| for a substitution.
    paragraphs = (
        paragraph if paragraph.startswith("    ") else paragraph.replace("|", r"\|")
        for paragraph in text.split("\n\n")
    )
    lines[:] = "\n\n".join(paragraphs).split("\n")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_examples)
    app.connect("source-read", from_github)
    app.connect("autodoc-process-docstring", from_plain_text, priority=100)  # before Napoleon
