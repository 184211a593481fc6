"""Text with TeX between dollar signs, as plain text, Markdown, LaTeX and Typst."""

import re
from collections.abc import Callable
from itertools import pairwise

_SYMBOLS = {
    r"\alpha": "α",
    r"\nabla ": "∇",
    r"\nabla": "∇",
    r"\det": "det ",
    r"\|": "‖",
    r"\kappa": "κ",
}
_TOKEN = r"\\[a-zA-Z]+|\\\||\d+\.?\d*|\S"
_TYPST = {"{": "(", "}": ")", "/": r"\/", r"\|": "‖", r"\leq": "≤", r"\geq": "≥", r"\infty": "∞"}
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


def typst_parts(text: str) -> list[tuple[str, str]]:
    """Split a text into ("text", …), ("code", …) and ("math", …), the last in Typst's notation."""
    parts = []
    for part in filter(None, re.split(r"(\$[^$]+\$|`[^`]+`)", text)):
        if re.fullmatch(r"\$[^$]+\$", part):
            parts.append(("math", _typst_formula(part[1:-1])))
        else:
            parts.append(("code", part[1:-1]) if re.fullmatch("`[^`]+`", part) else ("text", part))
    return parts


def _typst_formula(tex: str) -> str:
    """Translate the little TeX that our texts use: named symbols, scripts and norms."""

    tokens = [_TYPST.get(token, token.removeprefix("\\")) for token in re.findall(_TOKEN, tex)]
    # Typst would read letters in a row as one name, and a name before a bracket as a call.
    return "".join(
        token + " " * (token[-1].isalnum() and (following[0].isalnum() or following == "("))
        for token, following in pairwise([*tokens, "."])
    )
