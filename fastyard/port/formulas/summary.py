"""A fit in words and rows, for people: the verdict, and then the terms."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import polars as pl

from fastyard import blocks
from fastyard.display import counted, percent
from fastyard.errors import argument
from fastyard.port.formulas.fit_file import POWER_COEFFICIENTS, WAIT_COEFFICIENTS
from fastyard.port.formulas.ranges import QUANTITIES
from fastyard.port.formulas.terms import DERIVED, OUTPUTS, quantity_in, terms_of
from fastyard.port.rows.traffic import POOLS

if TYPE_CHECKING:
    from fastyard.port.formulas.fitted import Fit

# A median error above this is too large to decide by.
LOOSE_ERROR = 0.15

_PAPER_NOTATION = (
    "n is the number of trains an hour, C the number of crews or tipplers (the servers), and ρ their load. "
    "With the true load, the paper's k, a and b are confounded. The data identifies K = k C^(bC) / C!^c and "
    "A = a + bC. A pinned coefficient is one that the points cannot support, so it has its value in theory."
)
_SURROGATE_NOTATION = (
    "Each z is an input, held within its range and scaled to run from -1 to 1: "
    "z = 2 (input - low) / (high - low) - 1. C(c, ρ) is Erlang's chance of waiting in an M/M/c queue, and "
    "W(c, ρ) = C(c, ρ) ρ / ((1 - ρ) trains_per_h) is its mean wait in hours."
)
_ERRORS = (
    "Errors are relative, on points that were held out of the fit, and include the noise of the simulation. "
    "The last two columns are those of the paper's published equations."
)
_OUTPUT_NAMES = {(output.pool, output.equation): name for name, output in OUTPUTS.items()}

Rows = list[dict[str, Any]]


def wait_errors(fit: "Fit") -> Rows:
    """The rows of `quality` for each pool's wait, over all its sizes."""
    return fit.quality.filter(
        pl.col("servers").is_null(), pl.col("pool").is_in(POOLS), equation="wait"
    ).to_dicts()


def verdict(fit: "Fit", *notes: str) -> Iterator[blocks.Block]:
    """How far to trust the fit."""
    yield blocks.Heading("Fit of the paper's form" if fit.form == "paper" else "Fit of the surrogate form")
    judged = [row for row in wait_errors(fit) if row["median_error"] is not None]
    for row in judged:
        yield blocks.Lead(
            f"The {row['pool']} wait is typically off by {percent(row['median_error'])}, which is the median "
            f"error at {counted(row['held_out_points'], 'points')} held out of the fit."
        )
    if not judged:
        yield blocks.Notice("No train waited at a held-out point, so the errors of the waits are unknown.")
    if fit.form == "paper" and any(row["median_error"] > LOOSE_ERROR for row in judged):
        yield blocks.Notice(
            f"The paper's form is off by over {LOOSE_ERROR:.0%} here. Refit with "
            f"{argument('form', 'surrogate')}, which is far more accurate."
        )
    yield _errors(fit.quality.filter(pl.col("servers").is_null()), "Errors", _ERRORS, *notes)


def _errors(quality: pl.DataFrame, caption: str, *notes: str) -> blocks.Table:
    rows = [
        {
            "output": _OUTPUT_NAMES.get((row["pool"], row["equation"]), f"{row['pool']}_{row['equation']}"),
            **({"servers": row["servers"]} if row["servers"] else {}),
            "points": row["points"],
            "held out": row["held_out_points"],
            "r²": None if row["r2"] is None else f"{row['r2']:.4f}",
            "median": percent(row["median_error"]),
            "p95": percent(row["p95_error"]),
            "paper median": percent(row["published_median_error"]),
            "paper p95": percent(row["published_p95_error"]),
        }
        for row in quality.iter_rows(named=True)
    ]
    return blocks.Table(rows, caption, raw_headings=True, notes=notes)


def terms(fit: "Fit") -> Iterator[blocks.Block]:
    """Every coefficient, and what the symbols mean."""
    if fit.form == "surrogate":
        yield from _surrogate_terms(fit)
        return
    yield _errors(fit.quality.drop_nulls("servers"), "Errors of the waits, by the size of the pool")
    is_wait = pl.col("equation") == "wait"
    for formula, rows, by, names in (
        ("Utilisation, trains and queue = k n^p hours^q", ~is_wait, "equation", POWER_COEFFICIENTS),
        ("Wait = K ρ^A / ((1 - ρ)^(2c) n^d)", is_wait, "servers", WAIT_COEFFICIENTS),
    ):
        table = _coefficients(fit.coefficients.filter(rows), by, names)
        yield blocks.Table(table, f"{formula}, with 95% intervals", raw_headings=True)
    yield blocks.Paragraph(_PAPER_NOTATION)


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


def _surrogate_terms(fit: "Fit") -> Iterator[blocks.Block]:
    used = {"trains_per_h"}
    for output, own in terms_of(fit.coefficients.to_dicts()).items():
        factors = list(dict.fromkeys(factor for term in own for factor in term.factors))
        symbols = {factor: f"z{number}" for number, factor in enumerate(factors, 1)}
        written = [
            " ".join([f"{term.coefficient:+.5f}", *map(symbols.__getitem__, term.factors)]) for term in own
        ]
        lines = ["  ".join(written[start : start + 4]) for start in range(0, len(own), 4)]
        yield blocks.Code(
            "\n    ".join([f"{output} = {OUTPUTS[output].base_in_words} × exp(", *lines]) + "\n)"
        )
        if inputs := [
            {"z": symbol, "input": factor.input, "low": f"{factor.low:.6g}", "high": f"{factor.high:.6g}"}
            for factor, symbol in symbols.items()
        ]:
            yield blocks.Table(inputs, raw_headings=True)
        used |= {quantity_in(factor.input) for factor in factors}
        used.update(re.findall(r"\w+", OUTPUTS[output].base_in_words))
    if "balance" in used:
        used |= {"crew_idle", "tippler_idle"}
    # The keys of the scenario speak for themselves.
    known = {name: quantity.words for name, quantity in QUANTITIES.items()} | DERIVED
    meanings = [{"quantity": name, "meaning": words} for name, words in known.items() if name in used]
    yield blocks.Table(meanings, "Quantities", raw_headings=True, notes=[_SURROGATE_NOTATION])
