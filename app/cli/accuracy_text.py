"""Say in plain words how far an approximate answer is from the exact one.

The largest relative error alone would mislead: a single rare trait that is given as 0 makes it 1.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from loopforest import Approximation, Result
    from loopforest.engine.numbers.balls import Doubles
    from loopforest.queries.analyses.result import ExactValues

_COMMON_FREQUENCY = 0.01
_NEGLIGIBLE_ERROR = 1e-6


def frequency_sentences(
    frequencies: "Doubles", log10_sizes: "Doubles", exact: "Result | ExactValues", unreached_by: str
) -> list[str]:
    """Compare frequencies with the exact ones: those of the common traits, of the rarer, and those given as 0.

    `unreached_by` gives the cause of a 0, as in "first order does not reach". It may be empty.
    """
    import numpy as np

    exact_log10 = exact.log10["distribution"]
    is_zero = log10_sizes == -np.inf
    is_present = exact_log10 > -np.inf
    # Logarithms also compare frequencies that are too small for a double.
    with np.errstate(over="ignore", invalid="ignore"):
        errors = np.abs(np.copysign(10 ** (log10_sizes - exact_log10), frequencies) - 1)
    is_common = exact.distribution >= _COMMON_FREQUENCY
    is_rarer = ~is_common & ~is_zero
    is_missed = is_zero & is_present

    sentences = []
    if is_common.any():
        definition = f" ({_COMMON_FREQUENCY:.0%} of the population or more)"
        sentences.append(_group_sentence(errors[is_common], "common", definition))
    if is_rarer.any():
        sentences.append(_group_sentence(errors[is_rarer], "rarer" if is_common.any() else "rare"))
    if is_missed.any():
        sentences.append(_missed_sentence(exact_log10[is_missed], unreached_by))
    return sentences


def response_sentence(approximate: "Result | Approximation", exact: "Result | ExactValues") -> str:
    """Give the largest error of a response, as a share of the largest exact response of its kind."""
    errors = [0.0]
    for name in ("response_growth", "response_mutation"):
        values, exact_values = getattr(approximate, name), getattr(exact, name)
        if exact_values.any():
            errors.append(float(abs(values - exact_values).max() / abs(exact_values).max()))
    return f"Responses to growth and to mutation are off by {_error_text(max(errors))} of the largest of their kind."


def _group_sentence(errors: "Doubles", kind: str, remark: str = "") -> str:
    if len(errors) == 1:
        error = _error_text(errors[0], prefix="")
        return f"The frequency of 1 {kind} trait{remark} is off by {error} of its exact value."
    error = _error_text(errors.max())
    return f"The frequencies of {len(errors):,} {kind} traits{remark} are off by {error} of their exact values."


def _missed_sentence(exact_log10: "Doubles", unreached_by: str) -> str:
    largest = float(exact_log10.max())
    frequency = f"{10**largest:.2g}" if 10**largest > 0 else f"10^{largest:.0f}"
    if len(exact_log10) == 1:
        cause = f", because {unreached_by} it" if unreached_by else ""
        return f"1 trait is given as 0{cause}. Its exact frequency is {frequency}."
    cause = f", because {unreached_by} them" if unreached_by else ""
    return f"{len(exact_log10):,} traits are given as 0{cause}. Their exact frequencies are up to {frequency}."


def _error_text(error: float, prefix: str = "up to ") -> str:
    if error < _NEGLIGIBLE_ERROR:
        return f"less than {_NEGLIGIBLE_ERROR:.4%}"
    if error < 0.1:
        return f"{prefix}{100 * error:.2g}%"
    if error < 10:
        return f"{prefix}{error:.0%}"
    return "more than 1,000%"
