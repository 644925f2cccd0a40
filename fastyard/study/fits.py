"""A study's fits: making both forms, keeping them in its folder, and reading them back."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import polars as pl

from fastyard.errors import InputError, warn
from fastyard.files import remove_stale, replacing
from fastyard.port.formulas import Fit, load_fit
from fastyard.port.formulas.origin import INERT_KEYS
from fastyard.port.refit import refit
from fastyard.port.refit.accuracy import COMPARISON, judged_apart
from fastyard.port.refit.core import refit_both
from fastyard.port.refit.experiment import plain_scenario
from fastyard.port.scenario import Scenario
from fastyard.sweep.model import Progress

_FILE_OF_FORM = {"paper": "fit.json", "surrogate": "fit-surrogate.json"}
_ERRORS_FILE = "fit-errors.csv"
FIT_MARKS = dict.fromkeys(_FILE_OF_FORM.values(), b'"fastyard-fit"') | {
    _ERRORS_FILE: b"pool,formulas,points,"
}


@dataclass(frozen=True)
class Fits:
    """The fit of each form that there is, and the errors of their waits, with the columns of `COMPARISON`."""

    by_form: dict[str, Fit]
    errors: pl.DataFrame

    @classmethod
    def judged_apart(cls, *fits: Fit) -> Self:
        """Fits that share no experiment, each with the errors on its own held-out points."""
        return cls({fit.form: fit for fit in fits}, judged_apart(fits))

    def save(self, folder: Path) -> None:
        """Write the fits and their errors, all or none. Then remove any earlier ones that remain."""
        written = []
        with ExitStack() as drafts:
            for form, fit in self.by_form.items():
                written.append(_FILE_OF_FORM[form])
                fit.save(drafts.enter_context(replacing(folder / written[-1])))
            if written:
                written.append(_ERRORS_FILE)
                self.errors.write_csv(drafts.enter_context(replacing(folder / _ERRORS_FILE)))
        remove_stale(folder / name for name in FIT_MARKS if name not in written)


def fit_afresh(scenario: Scenario, workers: int | None, progress: Progress | None) -> Fits:
    """Both forms if possible. A yard that cannot be fitted still has its designs, so that only warns."""
    try:
        both = refit_both(scenario, workers=workers, progress=progress)
    except InputError as error:
        reason = error
    else:
        return Fits({"paper": both.paper, "surrogate": both.surrogate}, both.comparison)
    try:
        # This experiment leaves out the yard's options, which may be what jammed the other.
        paper = refit(scenario, workers=workers, progress=progress)
    except InputError as error:
        warn("not-fitted", f"The paper's equations were not refitted. {error}")
        return Fits.judged_apart()
    warn("not-fitted", f"The surrogate form was not fitted. {reason}")
    return Fits.judged_apart(paper)


def stored_fits(folder: Path, scenario: Scenario) -> Fits | None:
    """The folder's fits of this yard, or None if it has none."""
    fits: dict[str, Fit] = {}
    for path in filter(Path.exists, (folder / name for name in _FILE_OF_FORM.values())):
        try:
            fit = load_fit(path)
        except InputError as error:
            warn("fit-unused", f"The report does not use a fit that cannot be read. {error}")
            continue
        if _is_of(fit, scenario):
            fits[fit.form] = fit
        else:
            warn("fit-unused", f"{path} was fitted to a different yard, so the report does not use it.")
    if not fits:
        return None
    shares_experiment = len(fits) == 2 and fits["paper"].origin == fits["surrogate"].origin
    if shares_experiment and (errors := _stored_errors(folder / _ERRORS_FILE)) is not None:
        return Fits(fits, errors)
    return Fits.judged_apart(*fits.values())


def _is_of(fit: Fit, scenario: Scenario) -> bool:
    """Whether the fit was made on this yard, with or without its options. Format 1 does not say."""
    if fit.origin is None:
        return True
    fitted, *own = (
        {table: keys for table, keys in document.items() if table not in INERT_KEYS}
        for document in (fit.origin.scenario, scenario.to_dict(), plain_scenario(scenario).to_dict())
    )
    return fitted in own


def _stored_errors(path: Path) -> pl.DataFrame | None:
    try:
        errors = pl.read_csv(path.read_bytes(), schema=COMPARISON)
    except (OSError, pl.exceptions.PolarsError):
        return None
    return errors if errors["formulas"].is_in(["published", *_FILE_OF_FORM]).fill_null(False).all() else None
