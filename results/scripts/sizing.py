"""Sizes the example by simulation, and draws the README's figure."""

import warnings
from pathlib import Path

import polars as pl

from fastyard.errors import FastyardWarning
from fastyard.files import write_text
from fastyard.port.sizing import size
from fastyard.report import study_figures, yard_figures
from fastyard.report.style import chart, to_svg

ROOT = Path(__file__).parents[2]
DRAWN_MT_PER_YEAR = 50
COLUMNS = (
    *("mt_per_year", "crews", "tipplers", "tracks", "satisfaction", "stay_h", "tracks_mean"),
    *("runner_up_crews", "runner_up_tipplers", "gap", "gap_noise"),
    *("finite_stay_h", "confirmed_tracks", "tracks_for_empties", "confirmed_stay_h"),
    *(
        "confirmed_held_outside_share",
        "headroom_mt_per_year",
        "headroom_mt_per_year_low",
        "headroom_mt_per_year_high",
        "overload_mt_per_year",
    ),
)


def main() -> None:
    warnings.simplefilter("ignore", FastyardWarning)
    result = size("coal-port", confirm_tracks=True)
    result.designs.select(COLUMNS).with_columns(pl.col(pl.Float64).round(4)).write_csv(
        ROOT / "results/sizing.csv"
    )

    (case,) = result.designs.filter(mt_per_year=DRAWN_MT_PER_YEAR).to_dicts()
    with chart(1, 2, height_in=3.7, width_ratios=[1, 1.3], gridspec_kw={"wspace": 0.08}) as (
        figure,
        (grid, tracks),
    ):
        figure.set_layout_engine("constrained", w_pad=0.12, h_pad=0.12)
        study_figures.draw_satisfaction(grid, result, case)
        grid.set_title(f"{DRAWN_MT_PER_YEAR} Mt a year: {case['crews']} crews, {case['tipplers']} tipplers")
        grid.legend(
            handles=study_figures.satisfaction_legend(),
            loc="lower left",
            fontsize=8,
            frameon=True,
            framealpha=1,
            edgecolor="none",
        )
        yard_figures.draw_against_tracks(tracks, result, result.designs.to_dicts(), "held_outside_share")
        tracks.set_title("A ring marks the tracks to build")
        tracks.set_ylabel("Trains held outside the yard")
        tracks.legend(fontsize=8, loc="upper right")
    write_text(ROOT / "docs/images/sizing.svg", to_svg(figure))
    print("Wrote results/sizing.csv and docs/images/sizing.svg")


if __name__ == "__main__":
    main()
