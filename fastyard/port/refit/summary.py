"""A fit in words and rows, for people."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from fastyard.display import percent
from fastyard.port.formulas.fitted import POWER_COEFFICIENTS, WAIT_COEFFICIENTS, Fit
from fastyard.port.formulas.ranges import QUANTITIES
from fastyard.port.formulas.terms import DERIVED, OUTPUTS, quantity_in, terms_of

PINNING = (
    "With the true load, the paper's k, a and b are confounded. The data identifies K = k C^(bC) / C!^c and "
    "A = a + bC; b is pinned at 0 to give k and a. Errors are relative, on held-out points."
)

Rows = list[dict[str, Any]]

NOTATION = (
    "Each z is an input, held within its range and scaled to run from -1 to 1: "
    "z = 2 (input - low) / (high - low) - 1. C(c, ρ) is Erlang's chance of waiting in an M/M/c queue, and "
    "W(c, ρ) = C(c, ρ) ρ / ((1 - ρ) trains_per_h) is its mean wait in hours. Errors are relative, on "
    "held-out points; for waits, on those of a minute or more at loads under 0.92. They include the noise "
    "of the simulation."
)


def fit_tables(fit: Fit) -> dict[str, Rows]:
    """Tables by their titles: the coefficients, each above its published value, then the errors."""
    waits = pl.col("equation") == "wait"
    return {
        "Utilisation, trains and queue = k n^p hours^q, with 95% intervals": _coefficients(
            fit.coefficients.filter(~waits), "equation", POWER_COEFFICIENTS
        ),
        "Wait = K ρ^A / ((1 - ρ)^(2c) n^d), with 95% intervals": _coefficients(
            fit.coefficients.filter(waits), "servers", WAIT_COEFFICIENTS
        ),
        "Errors": [_quality(row) for row in fit.quality.iter_rows(named=True)],
    }


def _coefficients(coefficients: pl.DataFrame, by: str, names: tuple[str, ...]) -> Rows:
    table = []
    for (pool, which), group in coefficients.group_by("pool", by, maintain_order=True):
        rows = {row["coefficient"]: row for row in group.iter_rows(named=True)}
        table.append({"pool": pool, by: which} | {name: _fitted(rows[name]) for name in names})
        if rows[names[0]]["published"] is not None:
            printed = {name: f"{rows[name]['published']:.4g}" for name in names}
            table.append({"pool": "  paper", by: ""} | printed)
    return table


def _fitted(row: dict[str, Any]) -> str:
    value, low, high = row["value"], row["low"], row["high"]
    if row["pinned"] or low is None or high is None:
        return f"{value:.4g}" + (" pinned" if row["pinned"] else "")
    if row["coefficient"] == "K":
        # It is fitted as a logarithm, so its interval is lopsided.
        return f"{value:#.3g} ({low:.2g} to {high:.2g})"
    decimals = 4 if high - value < 0.01 else 2
    return f"{value:.{decimals}f} ± {high - value:.{decimals}f}"


def _quality(row: dict[str, Any]) -> dict[str, Any]:
    return {
        "pool": row["pool"],
        "equation": f"wait, {row['servers'] or 'all'}" if row["equation"] == "wait" else row["equation"],
        "points": row["points"],
        "held out": row["held_out_points"],
        "r²": None if row["r2"] is None else f"{row['r2']:.4f}",
        "median": percent(row["median_error"]),
        "p95": percent(row["p95_error"]),
        "paper median": percent(row["published_median_error"]),
        "paper p95": percent(row["published_p95_error"]),
    }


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
            "median": percent(row["median_error"]),
            "p95": percent(row["p95_error"]),
            "paper median": percent(row["published_median_error"]),
            "paper p95": percent(row["published_p95_error"]),
        }
        for row in fit.quality.iter_rows(named=True)
    ]
