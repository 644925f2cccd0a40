"""The keys that a question needs only when nothing else supplies them."""

from collections.abc import Iterator

from fastyard.config import Section
from fastyard.terminal.quantities import attribute_at

# For each table, groups of alternatives of which one must be there. A leading dot means the table's own key.
_REQUIRED = {
    "handling.train": (".loading_h handling.vehicle", ".placements handling.vehicle"),
    "pace.ship": ("pace.period_days", "pace.period_cargo_t", ".handling_h handling.ship"),
    "pace.train": (
        "pace.period_days",
        "pace.period_cargo_t",
        ".wagons handling.train",
        ".wagon_capacity_t handling.vehicle",
        ".fill_ratio handling.vehicle",
        ".handling_h handling.train",
    ),
    "pace.throughput": (
        "pace.period_days .delivered_t_per_day",
        "pace.period_cargo_t .delivered_t_per_day",
        ".lifting_t_per_day .approach_t_per_day .storage_t_per_day .shunting_t_per_day handling.vehicle",
    ),
    "pace.groups": (".handling_h handling.vehicle", ".count handling.train"),
    "transfers": (".wagon_gross_t .transfers_per_day", ".transfer_gross_t .transfers_per_day"),
    "sorting": ("transfers", ".destinations shunting", ".groups_per_day shunting"),
    "shunting": (
        "fixed_breaks_h",
        "transfers",
        "transfers.wagon_gross_t",
        "transfers.transfer_gross_t",
        ".destination_shares .breakup_h",
        ".makeup_cuts .transfer_makeup_h",
    ),
    "receiving": (
        "fixed_breaks_h",
        ".arrivals_per_day transfers",
        ".pull_out_h transfers",
        ".breakup_wait_h shunting",
    ),
    "holding": ("fixed_breaks_h", ".groups_per_day shunting", ".loco_load shunting"),
    "trips": (".loco_cost_per_h sorting",),
}
_TABLES = {*_REQUIRED, "handling.vehicle", "handling.ship", "sorting.mechanised_hump", "sorting.plain_hump"}


def check_required_keys(scenario: Section) -> None:
    """For the scenario's validator: refuse the first need that is not met."""
    for table, need in _requirements(scenario):
        keys = [table + key if key.startswith(".") else key for key in need.split()]
        if all(attribute_at(scenario, key) is None for key in keys):
            missing, *others = (f"[{key}]" if key in _TABLES else key for key in keys)
            instead = f" Give it, or else {' or '.join(others)}." if others else ""
            raise ValueError(f"{missing} is missing, and [{table}] needs it.{instead}")


def _requirements(scenario: Section) -> Iterator[tuple[str, str]]:
    for table, needs in _REQUIRED.items():
        if attribute_at(scenario, table):
            yield from ((table, need) for need in needs)
    if attribute_at(scenario, "pace.throughput") and attribute_at(scenario, "handling.vehicle"):
        yield "pace.throughput", "fixed_breaks_h .lifting_t_per_day"
    if (yard := attribute_at(scenario, "sorting.yard")) not in (None, "flat"):
        yield "sorting", f".{yard}"
    if any(area.group_makeup_h is None for area in attribute_at(scenario, "shunting.areas") or ()):
        yield "shunting", ".sorting_tracks sorting"
    if any(point.wagon_cost_per_h is None for point in attribute_at(scenario, "trips.points") or ()):
        yield "trips", ".wagon_cost_per_h sorting"
