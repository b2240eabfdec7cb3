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


def _letter(letter: str) -> str:
    described = unicodedata.name(unicodedata.normalize("NFKC", letter)[0], "")
    if found := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", described):
        name = found[2].lower().replace("lamda", "lambda")
        if _GREEK.fullmatch(name := name if found[1] == "SMALL" else name.title()):
            return rf"\ensuremath{{\{name}}}"
    return _SPECIAL.get(letter, letter)


def text(name: str) -> str:
    return rf"\text{{{''.join(map(_letter, name))}}}"


def parameter(name: str) -> str:
    """Never the symbol of mean fitness, even for a parameter called lambda."""
    if name in ("lambda", "λ"):
        return text("lambda" if name == "lambda" else "(λ)")
    return rf"\{name}" if _GREEK.fullmatch(name) else name if re.fullmatch("[A-Za-z]", name) else text(name)
