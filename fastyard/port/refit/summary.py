"""A fit of the surrogate form, laid out for people."""

from collections.abc import Iterator

from fastyard.port.formulas.fit import Fit
from fastyard.port.formulas.ranges import QUANTITIES
from fastyard.port.formulas.tables import Rows, percent_of
from fastyard.port.formulas.terms import DERIVED, OUTPUTS, quantity_in, terms_of

NOTATION = (
    "Each z is an input, held within its range and scaled to run from -1 to 1: "
    "z = 2 (input - low) / (high - low) - 1. C(c, ρ) is Erlang's chance of waiting in an M/M/c queue, and "
    "W(c, ρ) = C(c, ρ) ρ / ((1 - ρ) trains_per_h) is its mean wait in hours. Errors are relative, on "
    "held-out points; for waits, on those of a minute or more at loads under 0.92. They include the noise "
    "of the simulation."
)


def formulas_in_words(fit: Fit) -> Iterator[tuple[str, Rows]]:
    """Each output's formula with all its terms, and the table of the inputs that it takes."""
    for output, terms in terms_of(fit.coefficients.to_dicts()).items():
        factors = list(dict.fromkeys(factor for term in terms for factor in term.factors))
        symbols = {factor: f"z{number}" for number, factor in enumerate(factors, 1)}
        written = [
            " ".join([f"{term.coefficient:+.5f}", *map(symbols.__getitem__, term.factors)]) for term in terms
        ]
        lines = ["  ".join(written[start : start + 4]) for start in range(0, len(terms), 4)]
        formula = "\n    ".join([f"{output} = {OUTPUTS[output].base_in_words} × exp(", *lines]) + "\n)"
        inputs = [
            {"z": symbol, "input": factor.input, "low": f"{factor.low:.6g}", "high": f"{factor.high:.6g}"}
            for factor, symbol in symbols.items()
        ]
        yield formula, inputs


def meanings(fit: Fit) -> Rows:
    """What each quantity in the formulas is. The keys of the scenario speak for themselves."""
    terms = terms_of(fit.coefficients.to_dicts())
    used = {quantity_in(factor.input) for own in terms.values() for term in own for factor in term.factors}
    used |= {"trains_per_h", "crew_load", "tippler_load", *["track_load"] * ("yard_load" in terms)}
    if "balance" in used:
        used |= {"crew_idle", "tippler_idle"}
    known = {name: quantity.words for name, quantity in QUANTITIES.items()} | DERIVED
    return [{"quantity": name, "meaning": words} for name, words in known.items() if name in used]


def errors(fit: Fit) -> Rows:
    """Each output's errors on the held-out points, beside those of the published equations."""
    terms = terms_of(fit.coefficients.to_dicts())
    names = {(output.pool, output.equation): name for name, output in OUTPUTS.items()}
    return [
        {
            "output": (name := names[row["pool"], row["equation"]]),
            "terms": len(terms[name]),
            "points": row["points"],
            "held out": row["held_out_points"],
            "median": percent_of(row["median_error"]),
            "p95": percent_of(row["p95_error"]),
            "paper median": percent_of(row["published_median_error"]),
            "paper p95": percent_of(row["published_p95_error"]),
        }
        for row in fit.quality.iter_rows(named=True)
    ]
