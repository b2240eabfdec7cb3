"""Names as LaTeX, where they stay text."""

import re
import unicodedata

_SPECIAL = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|upsilon|phi|chi|psi"
    "|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)


def _escape(letter: str) -> str:
    """Write one letter so that pdflatex prints it: Greek ones by their commands, and special signs escaped."""
    unicode_name = unicodedata.name(unicodedata.normalize("NFKC", letter)[0], "")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicode_name):
        command = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "CAPITAL":
            command = command.title()
        if _GREEK.fullmatch(command):
            return rf"\ensuremath{{\{command}}}"
    return _SPECIAL.get(letter, letter)


def text(name: str) -> str:
    return rf"\text{{{''.join(map(_escape, name))}}}"


def parameter(name: str) -> str:
    """Write a parameter's name. It never becomes the symbol of mean fitness, even if it is called lambda."""
    if name == "lambda":
        return text("lambda")
    if name == "λ":
        return text("(λ)")
    if _GREEK.fullmatch(name):
        return rf"\{name}"
    if re.fullmatch("[A-Za-z]", name):
        return name
    return text(name)
