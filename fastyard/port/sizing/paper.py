"""What Li and Chishaki (1997) report in section 5, set beside our run of their procedure."""

from typing import Any

import polars as pl

from fastyard.port.sizing.result import Recommendation

_MEANS = ("crew_utilisation", "tippler_utilisation", "stay_h")

# Table 1, with the tracks that the text reads from Fig. 6. Each mean is followed by its deviation.
TABLE_1 = pl.DataFrame(
    [
        (30.0, 3, 3, 4, 0.632, 0.098, 0.661, 0.051, 3.704, 0.547),
        (40.0, 3, 4, 7, 0.686, 0.042, 0.752, 0.073, 3.768, 0.444),
        (50.0, 4, 5, 7, 0.747, 0.067, 0.743, 0.051, 3.749, 0.399),
        (60.0, 5, 5, 7, 0.719, 0.039, 0.779, 0.058, 3.571, 0.396),
        (70.0, 5, 6, 9, 0.768, 0.058, 0.777, 0.052, 3.669, 0.440),
    ],
    ["mt_per_year", "crews", "tipplers", "tracks", *(name + end for name in _MEANS for end in ("", "_sd"))],
    orient="row",
)

# The points of Figs 4 and 6 that the text quotes. It quotes none of Fig. 5.
QUOTED_PROBABILITIES = pl.DataFrame(
    [
        (30.0, "crews", 2, 0.34),
        (30.0, "crews", 3, 1.00),
        (40.0, "crews", 3, 0.95),
        (50.0, "crews", 4, 0.99),
        (60.0, "crews", 4, 0.93),
        (70.0, "crews", 4, 0.68),
        (30.0, "tracks", 4, 1.00),
        (40.0, "tracks", 7, 1.00),
        (50.0, "tracks", 7, 1.00),
        (60.0, "tracks", 7, 0.93),
        (70.0, "tracks", 9, 0.98),
    ],
    ["mt_per_year", "resource", "count", "paper_probability"],
    orient="row",
)


def beside_the_paper(result: Recommendation) -> dict[str, Any]:
    """`table_1` and `probabilities`, ours and the paper's, for the demands that both have.

    It is empty unless `result` comes from the published formulas and its cases differ only in demand.
    """
    if result.using != "published" or result.keys != ("mt_per_year",):
        return {}
    ours = result.designs.join(TABLE_1, "mt_per_year", "semi").select(TABLE_1.columns)
    if ours.is_empty():
        return {}
    theirs = TABLE_1.join(ours, "mt_per_year", "semi")
    table = pl.concat(
        [theirs.with_columns(source=pl.lit("paper")), ours.with_columns(source=pl.lit("fastyard"))]
    )
    quoted = QUOTED_PROBABILITIES.join(ours, "mt_per_year", "semi", maintain_order="left")
    # A curve ends at the greatest count that any draw needs, and is level from there on.
    probabilities = [
        result.probabilities.filter(pl.col("count") <= count, mt_per_year=demand, resource=resource)[
            "probability"
        ].max()
        or 0.0
        for demand, resource, count, _ in quoted.iter_rows()
    ]
    return {
        "table_1": table.sort("mt_per_year", maintain_order=True).select(
            "mt_per_year", "source", pl.exclude("mt_per_year", "source")
        ),
        "probabilities": quoted.with_columns(probability=pl.Series(probabilities, dtype=pl.Float64)),
    }
