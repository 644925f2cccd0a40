"""A fit, laid out for people."""

from typing import Any

import polars as pl

from fastyard.port.formulas.fit import POWER_COEFFICIENTS, WAIT_COEFFICIENTS, Fit

PINNING = (
    "With the true load, the paper's k, a and b are confounded. The data identifies K = k C^(bC) / C!^c and "
    "A = a + bC; b is pinned at 0 to give k and a. Errors are relative, on held-out points."
)

Rows = list[dict[str, Any]]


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


def percent_of(error: float | None) -> str | None:
    """A relative error, to the digits that it deserves."""
    if error is None:
        return None
    return f"{error:.1%}" if error < 1 else f"{error:,.0%}" if error < 100 else ">9,999%"


def _quality(row: dict[str, Any]) -> dict[str, Any]:
    return {
        "pool": row["pool"],
        "equation": f"wait, {row['servers'] or 'all'}" if row["equation"] == "wait" else row["equation"],
        "points": row["points"],
        "held out": row["held_out_points"],
        "r²": None if row["r2"] is None else f"{row['r2']:.4f}",
        "median": percent_of(row["median_error"]),
        "p95": percent_of(row["p95_error"]),
        "paper median": percent_of(row["published_median_error"]),
        "paper p95": percent_of(row["published_p95_error"]),
    }
