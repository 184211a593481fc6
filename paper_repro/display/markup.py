"""This module converts our texts to plain text, Markdown, LaTeX and Typst.

Every title, label and statement is written once, as prose with TeX between dollar signs.
"""

import re
import unicodedata
from collections.abc import Callable
from itertools import pairwise

# Plain text shows these TeX commands as symbols.
_SYMBOLS = {
    r"\alpha": "α",
    r"\nabla ": "∇",
    r"\nabla": "∇",
    r"\det": "det ",
    r"\|": "‖",
    r"\kappa": "κ",
}
# A token of TeX is a command, a norm's bars, a number or any other single character.
_TOKEN = r"\\[a-zA-Z]+|\\\||\d+\.?\d*|\S"
# Typst spells these tokens differently. It knows our other commands without their backslash.
_TYPST = {"{": "(", "}": ")", "/": r"\/", r"\|": "‖", r"\leq": "≤", r"\geq": "≥", r"\infty": "∞"}
# These characters have to be escaped in LaTeX's prose.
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
# pdflatex knows neither Greek letters nor these symbols, which a user's label may have.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_MATH = {"≤": "leq", "≥": "geq", "≈": "approx", "≠": "neq", "∇": "nabla", "∞": "infty"}
# In a user's label, two hyphens must not become a dash, nor a straight quote a curly one.
_IN_LABELS = {"-": "-{}", '"': r'\texttt{"}', "′": "$'$", "−": "$-$"}


def _command_of(letter: str) -> str:
    """Return the name of a Greek letter in TeX. Unicode spells one of them "lamda"."""
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return name.capitalize() if letter.isupper() else name


_LATEX |= {c: f"$\\{name}$" for c, name in (_MATH | {c: _command_of(c) for c in _GREEK}).items()}


class Verbatim(str):
    """This is a text without formulas, such as a user's label. Its dollar signs are only signs."""


def _converted(text: str, prose: Callable[[str], str], formula: Callable[[str], str]) -> str:
    """Return the text with one function applied to its prose, and the other to each formula."""
    parts = [text] if isinstance(text, Verbatim) else re.split(r"\$([^$]+)\$", text)
    return "".join((formula if index % 2 else prose)(part) for index, part in enumerate(parts))


def plain(text: str) -> str:
    """Return the text for a terminal or a CSV file, with symbols in place of TeX commands."""

    def formula(tex: str) -> str:
        for command, symbol in _SYMBOLS.items():
            tex = tex.replace(command, symbol)
        return tex.replace("{", "(").replace("}", ")")

    return _converted(text, str, formula)


def markdown(text: str) -> str:
    """Return the text in GitHub's Markdown.

    Backticks shield each formula from Markdown's own rules. Its bars become commands, since a bar
    would end the cell of a table.
    """
    return _converted(
        text,
        lambda prose: re.sub(r"([\\|<*\[])", r"\\\1", prose).replace("\n", " "),
        lambda tex: "$`" + tex.replace(r"\|", r"\Vert ").replace("|", r"\vert ").strip() + "`$",
    )


def latex(text: str) -> str:
    if isinstance(text, Verbatim):
        return "".join(map(_latex_character, text))
    return _converted(text, lambda prose: "".join(_LATEX.get(c, c) for c in prose), "${}$".format)


def _latex_character(character: str) -> str:
    """Return one character of a user's text for pdflatex, which knows little of Unicode.

    A subscript or a superscript becomes a command, and a variant such as ℓ or ϵ its plain letter.
    """
    letters = unicodedata.normalize("NFKC", character)
    tex = "".join(_LATEX.get(c) or _IN_LABELS.get(c, c) for c in letters)
    if (kind := unicodedata.decomposition(character).partition(" ")[0]) in ("<sub>", "<super>"):
        return rf"\text{kind[1:-1]}script{{{tex}}}"
    return tex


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
