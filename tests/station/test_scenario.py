import pytest

from fastyard.errors import FastyardWarning, InputError
from fastyard.examples import copy_example
from fastyard.station import StationScenario, load_station
from fastyard.station.timetable import read_timetable
from fastyard.tables import TableOptions
from tests.station.stations import pair, small, train


def path_with(*tracks):
    return [{"from": "West", "to": "East", "stopping": {"fixed": list(tracks)}}]


ONLY_B = {"East": ["2"], "Depot": ["2"], "2": ["A", "B"], "Branch": ["B"]}
REFUSALS = [
    ([], {"paths": path_with("A", "C")}, "West to East: unknown track 'C'"),
    (
        [],
        {"throats__left__links__1": ["A", "BB"]},
        "links.1: unknown track or switch group 'BB'. Did you mean 'B'",
    ),
    ([train("L", 0, "locomotive", "Depot Z")], {}, "train L, a light locomotive: unknown track 'Z'"),
    ([], {"lines__North": {}}, "line 'North' is unreachable"),
    ([], {"tracks__C": {"length_m": 5}}, "track 'C' is unreachable"),
    (
        [train("P", 0, path="West Branch")],
        {"throats__right__links": ONLY_B, "throats__left__links__1": ["A"]},
        "train P: line 'Branch' is unreachable from 'West'",
    ),
    ([train("P", 0, path="West Easst")], {}, "train P: unknown line 'Easst'. Did you mean 'East'"),
    ([train("F", 0, "front_unit")], {}, "train F is a front_unit with no partner"),
    ([train("R", 0, "rear_unit", partner="F")], {}, "train R has no partner: 'F' is not in the timetable"),
    (
        [*pair("F", "R", 0, 1), train("G", 2, "front_unit", partner="R")],
        {},
        "train R has two partners, F and G",
    ),
    ([train("F", 0, "front_unit", partner="P"), train("P", 1)], {}, "one front_unit and one rear_unit"),
    ([train("P", 0, length_m=2500)], {}, "train P is 2,500 m long, too long .* longest is A, at 2,000 m"),
    (pair("F", "R", 0, 1), {"trains__length_m": 1001}, "combined train of F and R is 2,002 m long, too long"),
    (pair("F", "R", 0, 1), {"paths": path_with("A")}, "needs two tracks"),
    (pair("F", "R", 0, 1), {"throats__right__links__Depot": ["B"]}, "no depot has a route to A"),
    (pair("F", "R", 0, 1), {"operations__combination_min": None}, "set operations.combination_min"),
    ([train("S", 0, "stopping")], {}, "train S is a stopping train with no time"),
    ([train("P", 0, stop_min=5)], {}, "train P is passing, but has stop_min = 5"),
    ([train("P", 0, path="East Branch")], {}, "same throat, so it must reverse"),
    ([train("V", 0, "reversing")], {}, "opposite throats"),
    ([train("P", 0, path="West Depot")], {}, "'Depot' is a depot"),
    ([train("P", 0, track="C")], {}, "train P: unknown track 'C'"),
    ([train("P", 0, track="B", length_m=1500)], {}, "train P is 1,500 m long, too long for its track B"),
    (
        [train("P", 0, path="West Branch", track="A")],
        {"throats__right__links": ONLY_B},
        "train P: line 'Branch' is unreachable from track 'A'",
    ),
    ([train("P", 0, arrival_route="West-9-A")], {}, "train P, arrival_route: unknown route 'West-9-A'"),
    (
        [train("P", 0, departure_route="Branch-2-A")],
        {},
        "train P cannot take .* serves line Branch, not East",
    ),
    ([train("P", 0, track="A", arrival_route="West-1-B")], {}, "pinned to track A, but .* serves track B"),
    ([train("P", 0, shunt_in_route="West-1-B")], {}, "train P has shunt_in_route .* makes no such move"),
    ([train("V", 0, "reversing", "East East", shunt_out_route="East-2-A")], {}, "crosses the left throat"),
    ([unit | {"track": "A"} for unit in pair("F", "R", 0, 1)], {}, "may use only A"),
    ([train("O", 0, "originating", "A East", track="B")], {}, "on track A, but is pinned to track B"),
    ([train("O", 0, "originating")], {}, "train O is originating, so `from` must be its track"),
    ([train("O", 0, path="A East")], {}, "train O is passing, but starts or ends on a track"),
    ([train("O", 0, None, "A B")], {}, "train O runs from a track to a track"),
    ([train("E", 0, "terminating", "West B", length_m=1500)], {}, "too long for its track B"),
    ([train("P", 0), train("P", 9)], {}, "2 trains are named 'P'"),
    ([train("P", 1500)], {"run__days": 2}, "train P is due at 01:00 on day 2, but run.days repeats one day"),
    ([train("P", 60)], {"run__horizon_min": 60}, "train P is due at 01:00, but run.horizon_min = 60"),
    (
        [],
        {"throats__left__links": {"Wesst": ["1"], "1": ["A"]}},
        "'Wesst' is not in .lines.* Did you mean 'West'",
    ),
    ([], {"throats__left__links__A": ["1"]}, "'A' is a track, so nothing follows it"),
    ([], {"throats__left__links__East": ["1"]}, "line 'East' is in both throats"),
    ([], {"throats__left__conflicts": {"West-1-A": ["West-1-C"]}}, "conflicts: unknown route 'West-1-C'"),
    ([], {"lines__East": {"single_track": True}}, "lines.East: single_track needs section_run_min"),
    ([], {"maintenance": {"start_min": 0, "end_min": "24:00"}}, "too little of the day"),
    ([], {"maintenance": {"start_min": "five", "end_min": 9}}, "maintenance.start_min: 'five' is neither"),
    ([], {"run__step_min": 7}, "must divide a day"),
    ([], {"capacity__mix": [{"from": "West", "to": "South"}]}, "capacity.mix.1: unknown line 'South'"),
    ([], {"run__days": 3000, "demand__trains_per_day": 1000}, "over the limit of 2,000,000"),
]


@pytest.mark.parametrize(("trains", "values", "message"), REFUSALS, ids=[case[2] for case in REFUSALS])
def test_a_fault_is_named(trains, values, message):
    with pytest.raises(InputError, match=message):
        small(*trains, **values)


def test_a_loaded_scenario_needs_no_other_file(tmp_path):
    file, timetable = copy_example("ciyaowan", tmp_path)
    scenario = load_station(file)
    timetable.unlink()
    assert StationScenario.from_dict(scenario.to_dict()) == scenario
    with pytest.raises(InputError, match=r"ciyaowan-timetable\.csv: no such file"):
        load_station(file)


def read(tmp_path, text, **options):
    (tmp_path / "trains.csv").write_text(text)
    return read_timetable(tmp_path / "trains.csv", TableOptions(**options))


def test_a_timetable_as_people_save_it(tmp_path):
    text = "No;From;To;Kind;Due;Partner\n7101;W;E;Front unit;05:30;7103.0\n7103;W;E;REAR;23:50;\n"
    assert read(tmp_path, text, columns={"train": "No", "arrival": "Due"}) == [
        train("7101", 330, "front_unit", "W E", partner="7103"),
        train("7103", 1430, "rear_unit", "W E"),
    ]


def test_a_recorded_departure_may_fall_after_midnight(tmp_path):
    rows = read(
        tmp_path, "from,to,arrival,recorded_departure\nW,E,23:50,00:20\nW,E,10:00,09:55\nW,E,11:00,\n"
    )
    assert [row.get("recorded_departure_min") for row in rows] == [1460, 595, None]


def test_dates_count_from_the_first_midnight(tmp_path):
    text = (
        "from,to,arrival,recorded_departure\nW,E,2017-07-07 00:10,\nW,E,2017-07-06 23:00,2017-07-07 01:00\n"
    )
    rows = read(tmp_path, text)
    assert [(row["planned_arrival_min"], row.get("recorded_departure_min")) for row in rows] == [
        (1450, None),
        (1380, 1500),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "from,to,kind,arrival\nW,E,pasing,5\n",
            "line 2: kind = 'pasing' is not a kind of train. Did you mean 'passing'",
        ),
        ("from,to,arrival\nW,E,5\nW,E,soon\n", "line 3: arrival = 'soon'"),
        ("from,to,arrival\nW,E,-5\n", "line 2: arrival = '-5' should be at least 0"),
        ("from,to,when\nW,E,5\n", "no column planned_arrival_min"),
    ],
)
def test_a_bad_cell_is_named_by_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_misspelt_column_is_not_passed_over_in_silence(tmp_path):
    with pytest.warns(FastyardWarning, match="'stopp' was not used. Did you mean 'stop_min'"):
        read(tmp_path, "from,to,arrival,stopp\nW,E,5,10\n")
