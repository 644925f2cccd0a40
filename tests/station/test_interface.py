"""The station as a program meets it: what its functions take, how results print, and what is described."""

import dataclasses
import re

import numpy as np
import pytest

from fastyard import TableOptions, load_scenario
from fastyard.config.loading import locate
from fastyard.errors import InputError
from fastyard.sequencing import FinishSpread, Sequencing, read_durations, sequence_trains, simulate_finish
from fastyard.station import (
    Jam,
    StationCapacity,
    StationSimulation,
    StationStatistics,
    load_station,
    simulate_station,
    station_capacity,
    station_routes,
)
from fastyard.station.model import STATION
from fastyard.sweep.model import Points
from tests.station.stations import check, small, train

QUICK = {"capacity__orders": 1, "capacity__rounds": 20}


def test_a_name_a_path_and_a_loaded_station_give_one_answer():
    loaded = load_station()
    for source in ("ciyaowan", locate("ciyaowan"), loaded):
        assert simulate_station(source).statistics == simulate_station(loaded).statistics
        assert station_routes(source).equals(station_routes(loaded))
        assert load_station(source, {"run.days": 3}).run.days == 3


@pytest.mark.parametrize("function", [load_station, simulate_station, station_capacity, station_routes])
def test_anything_else_is_refused(function):
    for source in (None, 7, {"tracks": {}}, "coal-port", "absent.toml", load_scenario()):
        with pytest.raises(InputError):
            function(source)


def test_sequencing_refuses_what_is_no_frame():
    with pytest.raises(InputError, match="read_durations makes one"):
        sequence_trains("trains.csv")


def test_trains_that_start_or_end_here_need_not_name_a_track(tmp_path):
    (tmp_path / "trains.csv").write_text(
        "train,from,to,kind,arrival,departure\n"
        "O1,,east,originating,06:00,06:30\n"
        "E1,West,,terminating,06:10,07:00\n"
        "O2,,East,originating,,06:20\n"
    )
    station = load_station(small(), timetable=tmp_path / "trains.csv", options=TableOptions(skip_gaps=True))
    trains = check(simulate_station(station)).trains.select("train", "track", "arrival_min", "departure_min")
    # Both tracks are taken at 06:20, so O2 starts once O1 has cleared A.
    assert trains.rows() == [("O1", "A", 360, 390), ("E1", "B", 370, 420), ("O2", "A", 393, 393)]


def test_results_print_their_answers_and_little_else():
    capacity = station_capacity(small(train("P", 0), name="<i>Halt", **QUICK))
    spread = simulate_finish(read_durations(), ["2", "1", "3"], cv=0, replications=2)
    answers = [
        (capacity, f"{capacity.search_trains:,} a day"),
        (capacity.simulation, "The busiest track is"),
        (spread, "saves 6 min"),
    ]
    for result, words in answers:
        assert words in " ".join(repr(result).split()) and len(repr(result)) < 1500
    assert "&lt;i&gt;Halt" in capacity._repr_html_()


@pytest.mark.parametrize(
    "kind", [Jam, StationCapacity, StationSimulation, StationStatistics, FinishSpread, Sequencing]
)
def test_every_field_of_a_result_is_described(kind):
    headings = re.findall(r"^ *([\w, ]+) : ", kind.__doc__, re.MULTILINE)
    fields = {field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")}
    assert fields <= set(", ".join(headings).split(", "))


@pytest.mark.parametrize(
    ("line", "key", "values", "in_doubt"),
    [
        ({}, "moves.headway_min", [0, 5], False),
        ({"single_track": True, "section_run_min": 20}, "moves.headway_min", [20, 25], False),
        ({"single_track": True, "section_run_min": 20}, "moves.headway_min", [5, 25], True),
        ({"single_track": True, "section_run_min": 20, "headway_min": 5}, "moves.headway_min", [0, 5], False),
        ({"section_run_min": 20}, "lines.East.single_track", [False, True], True),
    ],
)
def test_an_old_sweep_is_doubted_only_if_a_section_held_several_trains(line, key, values, in_doubt):
    points = Points(2, {key: np.array(values, object)})
    assert bool(STATION.doubt_old_rows(1, small(train("P", 0), lines__East=line), points)) == in_doubt
