"""Text with TeX between dollar signs, as plain text, Markdown and LaTeX."""

import re
from collections.abc import Callable

_SYMBOLS = {r"\alpha": "α", r"\nabla ": "∇", r"\nabla": "∇", r"\det": "det ", r"\|": "‖"}
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "é": r"\'e",
}


def converted(text: str, prose: Callable[[str], str], formula: Callable[[str], str]) -> str:
    parts = re.split(r"\$([^$]+)\$", text)
    return "".join((formula if index % 2 else prose)(part) for index, part in enumerate(parts))


def plain(text: str) -> str:
    def formula(tex: str) -> str:
        for command, symbol in _SYMBOLS.items():
            tex = tex.replace(command, symbol)
        return tex.replace("{", "(").replace("}", ")")

    return converted(text, str, formula)


def markdown(text: str) -> str:
    """As GitHub reads it: the backticks shield a formula, and a bar would end a table's cell."""
    return converted(
        text,
        lambda prose: re.sub(r"([\\|<*\[])", r"\\\1", prose).replace("\n", " "),
        lambda tex: "$`" + tex.replace(r"\|", r"\Vert ").replace("|", r"\vert ").strip() + "`$",
    )


def latex(text: str) -> str:
    return converted(text, lambda prose: "".join(_LATEX.get(c, c) for c in prose), "${}$".format)
