"""The lines of the worked sheet: how each result reads as a formula.

A formula names inputs and earlier results. The tests evaluate every one, so none can drift from the code.
"""

from typing import NamedTuple


class SheetLine(NamedTuple):
    """`name` is a field of the result. With no `formula` it is only carried over from another section."""

    name: str
    words: str
    unit: str
    formula: str = ""
    equation: str = ""


_DELAYS = "preparation_h + closing_h + interruption_h + waiting_h"

VEHICLE = (
    SheetLine("loading_h", "loading", "h", "wagons * wagon_capacity_t * fill_ratio / equipment_t_per_h"),
    SheetLine("handling_h", "handling", "h", f"loading_h + {_DELAYS}", "2"),
)
PLACEMENTS = SheetLine("placements", "placements", "", "ceil(wagons / placement_wagons)")
MEAN_PLACEMENT = SheetLine(
    "loading_h", "loading a placement", "h", "full_loading_h * wagons / (placement_wagons * placements)"
)
LOADING_BY_WAGONS = SheetLine(
    "total_loading_h", "loading all wagons", "h", "loading_h * wagons / placement_wagons"
)
LOADING_BY_PLACEMENTS = LOADING_BY_WAGONS._replace(formula="loading_h * placements")
TRAIN = SheetLine(
    "handling_h",
    "handling",
    "h",
    "total_loading_h + (place_h + remove_h) * placements + wagons * extra_per_wagon_h"
    " + arrival_departure_h + waiting_h",
    "3",
)
SHIP = (
    SheetLine("loading_h", "loading", "h", "cargo_t / (crowding_factor * equipment_t_per_h)"),
    SheetLine("handling_h", "handling", "h", f"loading_h + {_DELAYS}", "4"),
)

INTERVAL = (
    SheetLine(
        "mean_interval_h",
        "mean interval",
        "h",
        "24 * period_days * capacity_t * fill_ratio / period_cargo_t",
        "7",
    ),
    SheetLine("design_interval_h", "design interval", "h", "(minimum_interval_h + mean_interval_h) / 2", "6"),
    SheetLine("passes", "keeps pace", "", "handling_h <= design_interval_h", "5"),
)
THROUGHPUT = (
    SheetLine("delivered_t_per_day", "delivered", "t/day", "period_cargo_t / period_days"),
    SheetLine("lifting_t_per_day", "lifting gear", "t/day", "equipment_t_per_h * working_h"),
    SheetLine("passes", "within capacity", "", "delivered_t_per_day < capacity_t_per_day"),
)
GROUP_DUE = SheetLine("due_h", "is due at", "h", "first_group_h + earlier_groups * handling_h")
GROUPS_READY = SheetLine("passes", "ready for the ship", "", "first_group_h <= ship_start_h")
EMPTIES = (SheetLine("passes", "enough empties", "", "cargo_t <= capacity_t"),)

FLOW = (
    SheetLine(
        "flow_sd_wagons",
        "standard deviation",
        "wagons",
        "1.3458 * wagons_per_day ** -0.347 * wagons_per_day",
    ),
    SheetLine(
        "continuous_transfers",
        "a busy day needs",
        "transfers",
        "(wagons_per_day + safety_factor * flow_sd_wagons) * wagon_gross_t / transfer_gross_t",
        "1, 9",
    ),
)
TRANSFERS = (
    SheetLine("transfers_per_day", "transfers", "a day", "ceil(continuous_transfers)"),
    SheetLine("wagons_per_transfer", "mean transfer", "wagons", "wagons_per_day / transfers_per_day"),
    SheetLine("move_distance_m", "move distance", "m", "wagons_per_transfer * wagon_length_m"),
    SheetLine("move_fixed_min", "move time, fixed part", "min", "0.5 + 0.0016 * move_distance_m"),
)
SHORT_MOVE = SheetLine(
    "move_per_wagon_min", "move time, per wagon", "min", "0.016 + 0.000068 * move_distance_m"
)
LONG_MOVE = SHORT_MOVE._replace(formula="0.030 + 0.000040 * move_distance_m")

SORTING = (
    SheetLine("group_wagons", "mean group", "wagons", "wagons_per_day / groups_per_day"),
    SheetLine(
        "track_length_km",
        "track length",
        "km",
        "max(200, group_wagons * (1 + 3 * group_size_cv) * wagon_length_m) / 1000",
    ),
    SheetLine(
        "transfer_cost_per_h",
        "a transfer costs",
        "cu/h",
        "loco_cost_per_h + wagon_cost_per_h * wagons_per_transfer",
    ),
    SheetLine(
        "group_cost_per_h", "a group costs", "cu/h", "loco_cost_per_h + wagon_cost_per_h * group_wagons"
    ),
)
_TRACK_COST = SheetLine(
    "track_cost_per_year",
    "a track costs",
    "cu/year",
    "capital_charge_per_year * (build_cost_per_km * track_length_km + switches * switch_cost)"
    " + upkeep_per_km_year * track_length_km + switches * switch_upkeep_per_year",
)
_CHEAPEST = SheetLine("tracks", "cheapest number", "tracks")
FLAT = (
    _TRACK_COST,
    SheetLine(
        "resort_h",
        "re-sorting time",
        "h",
        "cut_h * (destinations - 1) + (destinations ** 2 - 1) * wagons_per_transfer * per_wagon_h / 2",
    ),
    SheetLine(
        "collect_h", "collecting a track", "h", "collect_track_h + collect_wagon_h * wagons_per_transfer"
    ),
    SheetLine(
        "hour_cost_per_year",
        "1 h more per transfer",
        "cu/year",
        "365 * transfers_per_day * transfer_cost_per_h",
    ),
    _CHEAPEST,
    SheetLine(
        "yearly_cost",
        "cost, variable part",
        "cu/year",
        "hour_cost_per_year * (resort_h / (tracks - 1) + collect_h * tracks) + track_cost_per_year * tracks",
        "18",
    ),
    SheetLine(
        "continuous_tracks",
        "optimum, not rounded",
        "tracks",
        "1 + sqrt(hour_cost_per_year * resort_h / (hour_cost_per_year * collect_h + track_cost_per_year))",
        "19",
    ),
)
HUMP = (
    _TRACK_COST,
    SheetLine("speed_km_per_h", "humping speed", "km/h", "speed_base + speed_gain / cut_ratio"),
    SheetLine(
        "roll_scale_min",
        "rolling coefficient",
        "min",
        "0.03 * wagon_length_m / (speed_base * cut_ratio + speed_gain)",
    ),
    SheetLine(
        "group_cuts", "cuts in a group", "", "group_wagons * cut_ratio * (destinations - 1) / destinations"
    ),
    _CHEAPEST,
    SheetLine(
        "roll_min",
        "rolling",
        "min",
        "roll_scale_min * (2 * wagons_per_transfer * cut_ratio - tracks / (tracks - 1))",
        "21, 22",
    ),
    SheetLine("breakup_h", "break-up", "h", "(fixed_min + roll_min) / 60"),
    SheetLine(
        "makeup_h",
        "group make-up",
        "h",
        "(move_fixed_min + move_per_wagon_min * (wagons_per_transfer + group_wagons) / (2 * (tracks - 1)))"
        " * (2 * tracks + 2 * group_cuts * max(0, destinations - tracks) / destinations) / 60",
        "23",
    ),
    SheetLine(
        "yard_cost_per_year",
        "tracks and hump",
        "cu/year",
        "track_cost_per_year * tracks + capital_charge_per_year * (base_cost + cost_per_track * tracks)"
        " + base_upkeep_per_year + upkeep_per_track_year * tracks",
    ),
    SheetLine(
        "yearly_cost",
        "cost",
        "cu/year",
        "365 * (transfers_per_day * breakup_h * transfer_cost_per_h"
        " + groups_per_day * makeup_h * group_cost_per_h) + yard_cost_per_year",
        "20",
    ),
    SheetLine("continuous_tracks", "optimum, not rounded", "tracks", equation="24"),
)

DESIGN_WAGONS = SheetLine(
    "design_wagons",
    "design transfer",
    "wagons",
    "transfer_gross_t / wagon_gross_t * (1 + safety_factor * consist_cv)",
)
CUTS = (
    SheetLine(
        "same_neighbour",
        "same-destination chance",
        "",
        "(squared_shares * design_wagons - 1) / (design_wagons - 1)",
        "15",
    ),
    SheetLine("cuts", "cuts", "", "(1 - same_neighbour) * (design_wagons - 1) * cut_ratio", "15"),
)
TRANSFER_WORK = (
    SheetLine("breakup_h", "break-up", "h", "cut_h * cuts + per_wagon_h * design_wagons", "14"),
    SheetLine(
        "transfer_makeup_h",
        "make-up",
        "h",
        "0.07 * makeup_cuts + (0.04 + 0.19 * makeup_cuts) * design_wagons / (30 * consist_parts)",
    ),
)
AREA_MOVES = (
    SheetLine("group_wagons", "group", "wagons", "wagons_per_day / groups_per_day"),
    SheetLine("group_cuts", "cuts", "", "group_wagons * (destinations - 1) / destinations"),
    SheetLine(
        "group_moves",
        "moves",
        "",
        "2 * sorting_tracks + 2 * group_cuts * max(0, destinations - sorting_tracks) / destinations",
    ),
    SheetLine(
        "moved_wagons", "wagons in a move", "wagons", "design_wagons / (consist_parts * sorting_tracks)"
    ),
)
AREA_MAKEUP = SheetLine(
    "group_makeup_h",
    "group make-up",
    "h",
    "(move_fixed_min + move_per_wagon_min * moved_wagons) * group_moves / 60",
)
LOCOS = (
    SheetLine("groups_makeup_h", "making up all groups", "h/day"),
    SheetLine(
        "work_h", "all work", "h/day", "transfers_per_day * (breakup_h + transfer_makeup_h) + groups_makeup_h"
    ),
    SheetLine("loco_load", "load", "", "work_h / (locos * working_h)", "13"),
    SheetLine(
        "breakup_wait_h",
        "wait for break-up",
        "h",
        "12 * loco_load ** 2 * (arrival_cv ** 2 + service_cv ** 2) / (transfers_per_day * (1 - loco_load))",
        "12",
    ),
)

EXIT = (
    SheetLine("load", "load", "", "other_traffic_load + transfers_per_day * headway_h / 24"),
    SheetLine(
        "wait_h",
        "wait",
        "h",
        "load * (dispatch_cv ** 2 + passage_cv ** 2) * headway_h / (2 * (1 - load))",
        "16",
    ),
)
_TRACKS = SheetLine("tracks", "tracks", "", "ceil(continuous_tracks)")
RECEIVING = (
    SheetLine(
        "pull_out_h",
        "pulling out",
        "h",
        "(move_fixed_min + move_per_wagon_min * wagons_per_transfer) / 60",
        "11",
    ),
    SheetLine(
        "arrival_occupancy_h",
        "arrival's track time",
        "h",
        "arrival_processing_h + breakup_wait_h + pull_out_h",
        "10",
    ),
    SheetLine("exit_wait_h", "mean wait of the exits", "h"),
    SheetLine("departure_occupancy_h", "departure's track time", "h", "departure_processing_h + exit_wait_h"),
    SheetLine(
        "continuous_tracks",
        "needed",
        "tracks",
        "(arrivals_per_day * arrival_occupancy_h + departures_per_day * departure_occupancy_h)"
        " * (1 + failure_allowance) / working_h",
        "8",
    ),
    _TRACKS,
)
HOLDING = (
    SheetLine(
        "placement_wait_h",
        "wait for placement",
        "h",
        "12 * loco_load ** 2 * (removal_cv ** 2 + placement_cv ** 2) / (groups_per_day * (1 - loco_load))",
    ),
    SheetLine(
        "continuous_tracks",
        "needed",
        "tracks",
        "2 * groups_per_day * (placement_service_h + placement_wait_h)"
        " / (working_h * (1 - safety_factor * placement_cv))",
        "17",
    ),
    _TRACKS,
)

BUDGET = (
    SheetLine("root_sum", "Σ √(wagons' cost × trip)", ""),
    SheetLine(
        "shadow_price_per_h",
        "shadow price",
        "cu/h",
        "max(0, (root_sum / loco_budget_h) ** 2 - loco_cost_per_h)",
    ),
)
TRIP = SheetLine("trip_h", "a trip", "h", "technical_h + 2 * running_h")
TRIP_BY_ROUTE = TRIP._replace(formula="technical_h + 2 * distance_km / speed_km_per_h")
POINT = (
    SheetLine(
        "wagon_weight",
        "wagons' cost at one trip",
        "cu/day",
        "24 * (accumulation_factor + 1) * wagons_per_day * wagon_cost_per_h",
    ),
    SheetLine(
        "continuous_trips",
        "optimum, not rounded",
        "trips",
        "sqrt(wagon_weight / ((loco_cost_per_h + shadow_price_per_h) * trip_h))",
        "27, 30",
    ),
    SheetLine("trips", "cheapest number", "trips", equation="28"),
    SheetLine(
        "daily_cost",
        "cost",
        "cu/day",
        "wagon_weight / trips - shipment_h * wagons_per_day * wagon_cost_per_h"
        " + trips * trip_h * loco_cost_per_h",
        "26",
    ),
)
