"""`Fit`: formulas that were fitted to a yard, and what can be done with them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from fastyard.blocks import Block
from fastyard.config import as_scenario
from fastyard.config.keys import value_at
from fastyard.errors import InputError, check_choice, warn
from fastyard.files import PathLike, check_output, write_text
from fastyard.port.formulas import designs, fit_file, summary
from fastyard.port.formulas.base import LEAST_WAIT_SHARE, Formulas
from fastyard.port.formulas.origin import Origin
from fastyard.port.formulas.refitted import Refitted
from fastyard.port.formulas.surrogate import Surrogate
from fastyard.port.rows.stages import RESOURCES
from fastyard.port.rows.traffic import POOLS
from fastyard.port.scenario import Scenario
from fastyard.printing import Printable
from fastyard.sweep.keys import bare
from fastyard.tables.writing import write_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Fit(Printable):
    """Formulas for a yard's waits, with coefficients that were fitted to simulation.

    Attributes
    ----------
    coefficients : polars.DataFrame
        For the paper's form, a row a coefficient, with its 95% interval and its published value. One that
        the data cannot support is `pinned`, and has no interval. For the surrogate form, a row a term,
        with its inputs and their scaling. Both have a `standard_error`.
    quality : polars.DataFrame
        A row an equation, with its relative errors on held-out points, as fractions, and its `r2` there, in
        logarithms. A wait's row for all sizes of its pool has null `servers`.
    ranges : polars.DataFrame
        The least and greatest value of each input in the data.
    held_out : polars.DataFrame
        Some held-out points, with the simulated wait beside the formulas', in hours.
    pool_ranges : polars.DataFrame
        The same as `ranges`, for each size of each pool. It is empty in a file of format 1.
    form : str
        "paper" or "surrogate".
    origin : Origin or None
        The scenario, its options and the engine that the fit was made on. None in a file of format 1.
    margins : polars.DataFrame
        The `factor` within which a wait lies 95 times in 100, by its size. It is empty before format 3.

    Examples
    --------
    >>> from fastyard.examples import FOLDER
    >>> fit = load_fit(FOLDER / "coal-port-fit.json")
    >>> fit.origin.scenario["arrivals"]["dist"]
    'lognormal'
    """

    coefficients: pl.DataFrame
    quality: pl.DataFrame
    ranges: pl.DataFrame
    held_out: pl.DataFrame
    pool_ranges: pl.DataFrame = field(default_factory=lambda: fit_file.table_of("pool_ranges", []))
    form: fit_file.Form = "paper"
    origin: Origin | None = None
    margins: pl.DataFrame = field(default_factory=lambda: fit_file.table_of("margins", []))

    def predict(self, frame: Any, *, scenario: Scenario | PathLike | None = None) -> pl.DataFrame:
        """Estimate any number of designs at once.

        Parameters
        ----------
        frame : polars.DataFrame, pandas.DataFrame or dict
            A row for each design, and a column for each key that it sets. A column is named by its key, as
            `yard.crews`, or as in a sweep, as `crews`. A null unsets the key.
        scenario : Scenario, str or path, optional
            The values of all other keys. By default, the scenario that the fit was made on; if its sweep
            varied a `dist`, or a table that it lacks, with the values of the first point.

        Returns
        -------
        polars.DataFrame
            The columns of `frame`, then `stable` and the metrics of `estimate`, with the same nulls. Each
            wait `m` has a 95% interval, from `m_low` to `m_high`. It allows for the errors of the formula,
            as the held-out points showed them, so it holds for 95% of designs like those points.

        Raises
        ------
        InputError
            If a column is not a key, or a row is not a valid design.

        Warns
        -----
        FastyardWarning
            As `estimate` does, once for all the designs; and if the fit has no intervals.

        Examples
        --------
        >>> from fastyard.examples import FOLDER
        >>> fit = load_fit(FOLDER / "coal-port-fit.json")
        >>> fit.predict({"yard.crews": [4, 5]})["stay_h"].round(1).to_list()
        [3.5, 3.3]
        """
        if scenario is not None:
            base = bare(as_scenario(Scenario, scenario))
        elif self.origin:
            base = bare(Scenario.from_dict(self.origin.scenario, "The fit's scenario"))
        else:
            raise InputError("A fit of format 1 does not record its yard, so give that as `scenario`.")
        table = designs.as_frame(frame)
        points = designs.points_in(table, base, self.origin)
        # Before format 3, a fit of a sweep recorded the sweep's first point in place of the scenario.
        is_old = self.coefficients["standard_error"].is_null().all()
        if is_old and scenario is None and self.origin and self.origin.design == "sweep":
            unset = [key for key in self.origin.swept_keys() if key not in points.columns]
            if values := ", ".join(f"{key} = {value_at(self.origin.scenario, key)}" for key in unset):
                warn("first-point-used", f"The designs take {values} from the sweep's first point.")
        means = designs.means_of(base, points, self._formulas()).head(table.height)
        return table.hstack(list(self._with_intervals(means)))

    def _with_intervals(self, means: pl.DataFrame) -> Iterator[pl.Series]:
        parts, lacking = {resource.wait: resource.part for resource in RESOURCES}, []
        works_h = {"crew": means["crew_service_h"].to_numpy(), "tippler": means["unloading_h"].to_numpy()}
        for column in means:
            yield column
            if not (pool := parts.get(column.name)):
                continue
            wait_h, work_h = column.to_numpy(), works_h.get(pool, works_h["crew"] + works_h["tippler"])
            shares, factors = self.margins.filter(pool=pool).drop("pool").to_numpy().T
            least_h = LEAST_WAIT_SHARE * work_h
            size = np.log(wait_h / np.maximum(work_h, 1e-300) + LEAST_WAIT_SHARE)
            factor = np.interp(size, np.log(shares + LEAST_WAIT_SHARE), factors) if len(shares) else np.nan
            for end, power in (("low", -1), ("high", 1)):
                ends_h = np.where(work_h > 0, (wait_h + least_h) * factor**power - least_h, wait_h)
                yield pl.Series(f"{column.name}_{end}", np.maximum(ends_h, 0), nan_to_null=True)
            if not len(shares) and (wait_h > 0).any():
                lacking.append(column.name)
        if lacking:
            warn(
                "no-interval",
                f"The fit has no interval for {' or '.join(lacking)}, as it held out too few points or comes "
                "from an earlier release. Refit on more points.",
            )

    def plot(self, ax: "Axes | None" = None, *, pool: str | None = None) -> "Axes":
        """Draw the formulas' waits against the simulated ones, at the held-out points.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        pool : str, optional
            "crew" or "tippler". By default, both.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from fastyard.report import fit_figures, plotting

        check_choice("pool", POOLS[0] if pool is None else pool, POOLS)
        with plotting.on_axes(ax) as axes:
            fit_figures.against_simulation(axes, {self.form: self}, [pool] if pool else POOLS)
            axes.legend()
        return axes

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, for `load_fit` and `--fit`.

        Parameters
        ----------
        path : str or path
            The file to write or replace.
        """
        write_text(check_output(path), fit_file.as_json(vars(self)))

    def save_csv(self, path: PathLike) -> None:
        """Write `coefficients` as one CSV, from which a spreadsheet can evaluate the formulas.

        Parameters
        ----------
        path : str or path
            The file to write or replace. Its name must end in .csv.
        """
        write_table(self.coefficients, check_output(path, suffixes=(".csv",)))

    def _formulas(self) -> Formulas:
        return Surrogate(self) if self.form == "surrogate" else Refitted(self)

    def _blocks(self) -> Iterator[Block]:
        return summary.verdict(self, "The formulas are in .coefficients, and their reach in .pool_ranges.")


def load_fit(path: PathLike) -> Fit:
    """Read a file that `Fit.save` or `fastyard refit --out` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path
        The JSON file, of at most 64 MB.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the file is missing, damaged, or of a later format than this release knows.

    Examples
    --------
    >>> from fastyard.examples import FOLDER
    >>> load_fit(FOLDER / "coal-port-fit.json").form
    'paper'
    """
    return Fit(**fit_file.read(path))
