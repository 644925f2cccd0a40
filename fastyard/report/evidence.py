"""What a study's report shows beyond the recommendation itself."""

import polars as pl

from fastyard.errors import InputError, warn
from fastyard.port.formulas import Fit, Queues, formulas_for
from fastyard.port.model import PORT
from fastyard.port.options import options_of
from fastyard.port.refit import refit
from fastyard.port.scenario import Scenario
from fastyard.port.sizing import Recommendation
from fastyard.port.sizing.core import recommend
from fastyard.port.sizing.robust import with_short_run
from fastyard.port.sizing.search import Search, Source, uncertain_traffic
from fastyard.port.traffic import traffic_of
from fastyard.sweep import Sensitivity, sensitivity
from fastyard.sweep.keys import is_within
from fastyard.sweep.model import Progress


def refit_if_possible(scenario: Scenario, workers: int | None, progress: Progress | None) -> Fit | None:
    """The refit. A scenario that cannot be refitted still has its designs, so that is only a warning."""
    try:
        return refit(scenario, workers=workers, progress=progress)
    except InputError as error:
        warn(f"The paper's equations were not refitted. {error}")
        return None


def by_the_papers_procedure(scenario: Scenario, workers: int | None) -> Recommendation | None:
    """The paper's sizing of the same cases, unless its formulas do not describe this station."""
    if options_of(scenario):
        return None
    try:
        result = recommend(Source(scenario), "published", formulas_for("published"), workers=workers)
    except InputError:
        return None
    return result if result.designs["crews"].count() else None


def mean_tracks_by_the_paper(scenario: Scenario, designs: pl.DataFrame) -> dict[int, float]:
    """Equation (19) for each case whose design the published formulas cover."""
    published = formulas_for("published")
    covered = designs.filter(pl.max_horizontal("crews", "tipplers") <= published.max_servers)
    if covered.is_empty() or options_of(scenario):
        return {}
    search = Search.of(scenario)
    means = published.predict(Queues.of(traffic_of(search.scenario, search.points_of(covered))))[
        "tracks_mean"
    ]
    return {case: float(mean) for case, mean in zip(covered["case"], means, strict=True) if mean >= 0}


def sensitivity_of(scenario: Scenario, design: pl.DataFrame, workers: int | None) -> Sensitivity | None:
    """Sobol indices of the stay in one case's design, unless no uncertain key moves it."""
    keys = {
        key: entry
        for key, entry in uncertain_traffic(scenario).items()
        if not is_within(key, PORT.inert_keys)
    }
    if not keys:
        return None
    search = Search.of(scenario)
    station = with_short_run(next(search.points_of(design).scenarios(search.scenario)))
    try:
        return sensitivity(PORT, station.model_copy(update={"uncertainty": keys}), workers=workers)
    except InputError as error:
        warn(f"The report has no sensitivity figure. {error}")
        return None
