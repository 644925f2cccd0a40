"""Sections 1 to 6. The expected figures were worked out apart from this code, to the digits shown."""

import warnings

import pytest
from scipy.optimize import minimize_scalar

from fastyard.errors import FastyardWarning, InputError
from fastyard.terminal import TerminalScenario, load_terminal, size_terminal
from fastyard.terminal.quantities import attribute_at

EXAMPLE = load_terminal()
DEARER = {"sorting.loco_cost_per_h": 70, "sorting.wagon_cost_per_h": 1}


def plan(values=None):
    return size_terminal(EXAMPLE.with_values(values or {}))


def to_digits(text):
    """Each number of `text`, to half a unit of its last digit."""
    return [
        pytest.approx(float(word), abs=0.501 * 10 ** -len(word.partition(".")[2])) for word in text.split()
    ]


@pytest.mark.parametrize(
    ("part", "names", "figures"),
    [
        ("handling.vehicle", "loading_h handling_h", "3.600 4.850"),
        ("handling.train", "placements handling_h", "3.000 17.750"),
        ("handling.ship", "handling_h", "32.500"),
        ("pace.ship.arrivals", "mean_interval_h design_interval_h", "48.000 36.000"),
        ("pace.train.departures", "mean_interval_h design_interval_h", "12.960 9.480"),
        ("pace.throughput", "delivered_t_per_day capacity_t_per_day", "6000.0 6600.0"),
        (
            "transfers",
            "flow_cv flow_sd_wagons continuous_transfers transfers_per_day",
            "0.2220 39.96 8.198 9.0",
        ),
        ("transfers", "wagons_per_transfer move_distance_m", "20.000 300.000"),
        ("transfers", "move_fixed_min move_per_wagon_min", "0.9800 0.03640"),
        ("shunting", "design_wagons same_neighbour cuts breakup_h", "39.900 0.2820 9.7755 0.3850"),
        ("shunting", "transfer_makeup_h work_h loco_load breakup_wait_h", "0.6986 14.140 0.6427 0.6938"),
        ("receiving", "pull_out_h arrival_occupancy_h departure_occupancy_h", "0.0285 1.4722 0.8106"),
        ("receiving", "continuous_tracks tracks", "0.9432 1.0"),
        ("holding", "placement_wait_h continuous_tracks tracks", "0.2891 1.1645 2.0"),
        ("sorting", "track_length_km tracks total_tracks", "0.4275 4.0 6.0"),
        ("sorting.flat", "track_cost_per_year resort_h continuous_tracks", "1511.5 0.955 4.237"),
        ("sorting.mechanised_hump", "speed_km_per_h tracks continuous_tracks", "5.98 2.0 2.291"),
        ("sorting.plain_hump", "speed_km_per_h tracks continuous_tracks", "4.43 2.0 2.356"),
    ],
)
def test_worked_example(part, names, figures):
    result = attribute_at(plan(), part)
    assert [getattr(result, name) for name in names.split()] == to_digits(figures)


@pytest.mark.parametrize(
    ("items", "name", "figures"),
    [
        ("shunting.areas", "group_wagons", "15.000"),
        ("shunting.areas", "group_cuts", "12.500"),
        ("shunting.areas", "group_moves", "16.333"),
        ("shunting.areas", "moved_wagons", "9.975"),
        ("shunting.areas", "group_makeup_h", "0.3656"),
        ("receiving.exits", "load", "0.5625 0.3250"),
        ("receiving.exits", "wait_h", "0.0932 0.0279"),
        ("sorting.flat.curve", "yearly_cost", "33622.8 22199.6 20187.9 20529.1 21811.5"),
        ("sorting.mechanised_hump.curve", "makeup_h", "0.2650 0.2245 0.2169"),
        ("sorting.mechanised_hump.curve", "roll_min", "2.582 2.689 2.725"),
        ("sorting.mechanised_hump.curve", "yearly_cost", "25174.5 25532.1 27078.5"),
        ("sorting.plain_hump.curve", "roll_min", "3.480 3.625 3.673"),
        ("sorting.plain_hump.curve", "yearly_cost", "21877.0 22033.0 23365.6"),
    ],
)
def test_worked_example_in_lists(items, name, figures):
    expected = to_digits(figures)
    assert [getattr(item, name) for item in attribute_at(plan(), items)][: len(expected)] == expected


@pytest.mark.parametrize(
    ("train", "placements", "loading_h"),
    [
        ({"wagons": 21}, 2, 4.2),
        ({"wagons": 5}, 1, 1),
        ({"wagons": 60, "placements": 6}, 6, 12),
        ({"wagons": 60, "placements": 2}, 2, 12),
        ({"wagons": 30, "loading_h": 6}, 2, 9),
        ({"wagons": 30, "loading_h": 6, "placements": 2}, 2, 12),
    ],
)
def test_a_train_is_charged_loading_for_its_own_wagons_and_shunting_for_each_placement(
    train, placements, loading_h
):
    """A wagon of 60 t takes 0.2 h at 300 t/h."""
    vehicle = {"wagons": 20, "wagon_capacity_t": 60, "fill_ratio": 1, "equipment_t_per_h": 300}
    handling = {"vehicle": vehicle, "train": train | {"place_h": 0.5}}
    time = size_terminal(TerminalScenario.from_dict({"handling": handling})).handling.train
    assert (time.placements, time.total_loading_h) == (placements, pytest.approx(loading_h))
    assert time.handling_h == pytest.approx(loading_h + 0.5 * placements)


def test_smaller_placements_follow_each_other_sooner():
    # Ten wagons take 1.8 h to load, and the delays of a placement add 1.25 h.
    assert plan({"handling.train.placements": 6}).pace.groups.due_h[:3] == pytest.approx((1, 4.05, 7.1))


@pytest.mark.parametrize(
    ("table", "change", "loads"),
    [
        ("pace.train", {"wagons": 30}, "1,620 t.* 3,240 t"),
        ("pace.ship", {"capacity_t": 30_000}, "24,000 t.* 12,000 t"),
        ("pace.ship.departures", {"fill_ratio": 0.2}, "3,000 t.* 12,000 t"),
    ],
)
def test_pace_warns_if_it_takes_the_handling_time_of_another_load(table, change, loads):
    values = {f"{table}.{key}": value for key, value in change.items()}
    with pytest.warns(FastyardWarning, match=f"{loads}.* {table}.handling_h") as caught:
        plan(values)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        plan(values | {f"{table}.handling_h": 5})


def test_the_ship_keeps_pace_and_the_train_does_not():
    pace = plan().pace
    assert (pace.ship.passes, pace.train.passes, pace.throughput.passes, pace.passes) == (
        True,
        False,
        True,
        False,
    )
    assert pace.groups.due_h == pytest.approx((1, 5.85, 10.7))


@pytest.mark.parametrize(
    ("check", "key", "passing", "failing"),
    [
        ("ship", "pace.ship.handling_h", 36, 36.01),
        ("ship", "pace.ship.departures.minimum_interval_h", 17, 16.9),
        ("ship", "pace.ship.departures.period_cargo_t", 2_100_000, 2_110_000),
        ("throughput", "pace.throughput.storage_t_per_day", 6001, 6000),
        ("groups", "pace.groups.ship_start_h", 1, 0.9),
        ("empties", "pace.empties.capacity_t", 12_000, 11_999),
    ],
)
def test_each_pace_check_turns_at_its_limit(check, key, passing, failing):
    for value, passes in ((passing, True), (failing, False)):
        pace = plan({key: value, "pace.train": None}).pace
        assert (getattr(pace, check).passes, pace.passes) == (passes, passes)


def test_dearer_hours_call_for_more_hump_tracks():
    sorting = plan(DEARER).sorting
    humps = (sorting.mechanised_hump, sorting.plain_hump)
    assert [hump.tracks for hump in humps] == [4, 4]
    assert [hump.continuous_tracks for hump in humps] == to_digits("3.643 3.688")


@pytest.mark.parametrize("kind", ["flat", "mechanised_hump", "plain_hump"])
def test_closed_forms_are_the_minima_of_the_curves(kind):
    """Each curve is a + b × tracks + c / (tracks − 1), so three of its points fix it."""
    yard = getattr(plan(DEARER).sorting, kind)
    at_2, at_3, at_4 = (point.yearly_cost for point in yard.curve[:3])
    c = 3 * (at_2 - 2 * at_3 + at_4)
    b = at_3 - at_2 + c / 2
    least = minimize_scalar(lambda tracks: b * tracks + c / (tracks - 1), bounds=(1.1, 20)).x
    assert yard.continuous_tracks == pytest.approx(least, abs=1e-4)


def test_the_printed_time_for_a_cut_gives_three_hours_and_six_tracks():
    printed = plan({"cutting.cut_h": 0.3, "shunting.locos": 2})
    assert (round(printed.shunting.breakup_h, 1), printed.sorting.tracks) == (3.0, 6)


def test_kicks_have_their_own_coefficients():
    assert plan({"cutting.method": "kicks"}).shunting.breakup_h == pytest.approx(
        0.025 * 9.7755 + 0.0017 * 39.9
    )


def test_one_destination_needs_no_cuts_and_two_tracks():
    result = plan({"shunting.destination_shares": [1], "shunting.areas.quay.destinations": 1})
    assert (result.shunting.cuts, result.sorting.tracks) == (pytest.approx(0), 2)


def test_ties_go_to_fewer_tracks():
    costs = (
        "loco_cost_per_h",
        "wagon_cost_per_h",
        "capital_charge_per_year",
        "upkeep_per_km_year",
        "switches",
    )
    flat = plan({f"sorting.{key}": 0 for key in costs}).sorting.flat
    assert (flat.tracks, flat.continuous_tracks) == (2, None)


def test_long_moves_use_the_second_formula():
    assert plan({"transfers.wagon_length_m": 25}).transfers.move_per_wagon_min == pytest.approx(0.05)
    assert plan({"transfers.wagon_length_m": 40}).transfers.move_per_wagon_min == pytest.approx(0.062)


def test_noise_adds_no_transfer():
    exact = {"wagon_gross_t": 0.7 * 3, "transfer_gross_t": 63 - 1e-14, "flow_sd_wagons": 0}
    assert plan({f"transfers.{key}": value for key, value in exact.items()}).transfers.transfers_per_day == 6


def test_results_flow_unless_a_value_is_given():
    assert plan({"sorting.yard": "plain_hump"}).shunting.sorting_tracks == 2
    assert plan({"sorting.yard": "plain_hump", "shunting.sorting_tracks": 5}).shunting.sorting_tracks == 5
    busier = plan({"transfers.wagons_per_day": 210})
    assert [line.transfers_per_day for line in busier.receiving.exits] == [7, 3]
    measured = {"breakup_h": 0.5, "transfer_makeup_h": 0.5, "areas.quay.group_makeup_h": 1 / 6}
    assert plan({f"shunting.{key}": h for key, h in measured.items()}).holding.loco_load == pytest.approx(0.5)


def test_areas_share_the_wagons_by_their_groups():
    areas = [
        {"name": name, "groups_per_day": groups, "destinations": 3} for name, groups in (("a", 8), ("b", 4))
    ]
    result = plan({"shunting.areas": areas})
    assert [area.wagons_per_day for area in result.shunting.areas] == [120, 60]
    assert (result.sorting.destinations, result.holding.groups_per_day) == (6, 12)


def test_a_question_can_stand_alone():
    holding = {"placement_service_h": 0.25, "removal_cv": 0.4, "groups_per_day": 12, "loco_load": 0.64273}
    result = size_terminal(TerminalScenario.from_dict({"fixed_breaks_h": 2, "holding": holding}))
    assert [result.holding.continuous_tracks] == to_digits("1.1645")
    assert result.shunting is result.trips is None


def test_leaving_out_any_key_or_table_gives_an_answer_or_says_what_is_missing():
    def keys(table, prefix=""):
        for key, value in table.items():
            yield prefix + key
            if isinstance(value, dict):
                yield from keys(value, f"{prefix}{key}.")

    refusals = []
    for key in keys(EXAMPLE.to_dict() | {"sweep": {}}):
        try:
            plan({key: None})
        except InputError as error:
            refusals.append(str(error))
    assert len(refusals) > 30
    assert [refusal for refusal in refusals if "is missing" not in refusal] == []


def test_overloaded_locomotives_leave_no_wait_and_no_tracks():
    with pytest.warns(FastyardWarning, match="locomotives are overloaded.* at least 2"):
        result = plan({"fixed_breaks_h": 10})
    assert result.shunting.loco_load == pytest.approx(14.14 / 14, abs=1e-4)
    assert result.shunting.breakup_wait_h is result.receiving.tracks is result.holding.tracks is None
    assert not (result.shunting.stable or result.receiving.stable or result.holding.stable)
    assert result.trips.daily_cost == pytest.approx(488.6)


def test_an_exit_at_a_load_of_exactly_one_is_overloaded():
    with pytest.warns(FastyardWarning, match="exit 'branch' is overloaded"):
        result = plan({"receiving.exits.branch.other_traffic_load": 0.975})
    assert (result.receiving.tracks, result.holding.tracks) == (None, 2)
