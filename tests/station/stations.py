"""Small stations for tests: one to work out on paper, and random ones."""

import dataclasses
from contextlib import suppress

import polars as pl
from hypothesis import reject
from hypothesis import strategies as st

from fastyard.errors import InputError
from fastyard.station import StationScenario, simulate_station
from tests.station.checker import Check, check_insertion
from tests.station.rules import ROUTE_PINS, Station

# West - 1 - (A, B) - 2 - East, with a branch and a depot that join at switch group 2.
SMALL = {
    "tracks": {"A": {"length_m": 2000}, "B": {"length_m": 1000}},
    "lines": {"West": {}, "East": {}, "Branch": {}, "Depot": {"depot": True}},
    "throats": {
        "left": {"links": {"West": ["1"], "1": ["A", "B"]}},
        "right": {"links": {"East": ["2"], "Branch": ["2"], "Depot": ["2"], "2": ["A", "B"]}},
    },
    "moves": {"arrival_min": 2, "departure_min": 3, "shunt_min": 4, "locomotive_min": 1},
    "operations": {"reversal_min": 36, "combination_min": 56},
    "trains": {"length_m": 900},
    "timetable": [],
}


def train(name, at, kind="passing", path="West East", **more):
    origin, destination = path.split()
    return {"train": name, "from": origin, "to": destination, "kind": kind, "planned_arrival_min": at} | more


def pair(front, rear, front_at, rear_at):
    return [train(front, front_at, "front_unit", partner=rear), train(rear, rear_at, "rear_unit")]


def small(*trains, **values):
    """The small station, with keys such as `moves__headway_min`."""
    values = {key.replace("__", "."): value for key, value in values.items()}
    return StationScenario.from_dict(SMALL).with_values(values | {"timetable": list(trains)})


def check(simulation):
    Check(simulation.scenario.to_dict(), simulation.events.rows(), dataclasses.asdict(simulation.statistics))
    return simulation


def with_rows(scenario, timetable):
    rows = [{key: cell for key, cell in row.items() if cell is not None} for row in timetable.to_dicts()]
    return scenario.with_values({"timetable": rows})


def repeated(scenario, periods):
    """The timetable written out `periods` times over, as one long run."""
    period_min, rows = scenario.period_min, []
    for period in range(periods):
        for row in scenario.to_dict()["timetable"]:
            names = {key: f"{row[key]}.{period}" for key in ("train", "partner") if key in row}
            rows.append(
                row | names | {"planned_arrival_min": row["planned_arrival_min"] + period * period_min}
            )
    return scenario.with_values({"timetable": rows, "run.horizon_min": periods * period_min})


def check_enlarged(base, enlarged, cyclic=False):
    """Checks the trains that one scenario has beyond another, over three periods if `cyclic`. Counts them."""
    count = len(enlarged.timetable) - len(base.timetable)
    if cyclic:
        base, enlarged = repeated(base, 3), repeated(enlarged, 3)
    known = {each.train for each in base.timetable}
    new = {each.train: each.planned_arrival_min for each in enlarged.timetable if each.train not in known}
    before, after = simulate_station(base), check(simulate_station(enlarged))
    check_insertion(before.events.rows(), after.events.rows(), new, base.capacity.buffer_min, cyclic)
    left = after.trains.filter(pl.col("train").is_in(list(new)), pl.col("kind") != "terminating")
    assert cyclic or (left["status"] == "finished").all()
    return count


def _throat(random, lines, groups, tracks):
    """A random graph in which the first line reaches at least the first two tracks."""
    links = {line: random.sample(groups, random.randint(1, len(groups))) for line in lines}
    links[lines[0]] = list(groups)
    for group in groups:
        links[group] = random.sample(tracks, random.randint(1, len(tracks)))
        links[group] += [other for other in groups if other != group and random.random() < 0.3]
    links[groups[0]] = list(dict.fromkeys(links[groups[0]] + tracks[:2]))
    style = random.random()
    if style < 0.2:
        return {"links": links, "switch_length_m": {group: random.randint(1, 3) for group in groups}}
    if style < 0.8:
        return {"links": links}
    routes = [
        {
            "name": f"{line}{track}{way}",
            "line": line,
            "track": track,
            "switch_groups": [random.choice(groups)],
        }
        for line in lines
        for track in tracks
        for way in range(random.randint(1, 2))
    ]
    names = [route["name"] for route in routes]
    table = {name: random.sample(names, len(names) // 3) for name in names}
    return {"routes": routes, random.choice(["conflicts", "parallel"]): table}


def _trains(random, file, reach, span_min):
    lines = [line for line in file["lines"] if line != "Depot"]
    trains = []
    for number in range(random.randint(1, 12)):
        name, at = f"T{number}", random.randint(0, 2 * span_min - 2) / 2
        origin, destination = random.choice(lines), random.choice(lines)
        common, path, sort = reach[origin] & reach[destination], f"{origin} {destination}", random.random()
        if sort < 0.1:
            line = random.choice(list(reach))
            ends = random.sample([line, random.choice(sorted(reach[line]))], 2)
            trains.append(train(name, at, "locomotive", " ".join(ends)))
        elif sort > 0.8:
            ends = [random.choice(["*", random.choice(sorted(reach[origin]))]), origin]
            kind, ends = random.choice([("originating", ends), ("terminating", ends[::-1])])
            trains.append(train(name, at, kind, " ".join(ends), **random.choice([{}, {"stop_min": 9}])))
        elif sort < 0.35 and {"K0", "K1"} <= common and "K0" in reach.get("Depot", common):
            trains.append(
                train(name, at, "front_unit", path, partner=f"R{number}", recorded_departure_min=at + 50)
            )
            trains.append(train(f"R{number}", random.randint(0, span_min - 1), "rear_unit", path))
        elif common and origin[0] == destination[0]:
            trains.append(train(name, at, "reversing", path, **random.choice([{}, {"stop_min": 12}])))
        elif common and sort < 0.6:
            trains.append(train(name, at, "stopping", path, stop_min=random.randint(0, 25)))
        elif common:
            trains.append(train(name, at, "passing", path, recorded_departure_min=at + 5))
    return trains


def _reach(file, line):
    for throat in file["throats"].values():
        if line in throat.get("links", {}):
            seen = {line}
            for _ in throat["links"]:
                seen |= {node for known in seen for node in throat["links"].get(known, [])}
            return seen & file["tracks"].keys()
    return set(file["tracks"])


def random_station(random):
    """A crowded station with every rule in play, as a dictionary."""
    tracks = [f"K{number}" for number in range(random.randint(2, 4))]
    west, east = (["W0", "W1"][: random.randint(1, 2)], ["E0", "E1"][: random.randint(1, 2)])
    single = {"single_track": True, "section_run_min": random.randint(1, 6)}
    choices = [{}, {}, {"headway_min": 7}, single, single | {"headway_min": 2}]
    lines = {line: random.choice(choices) for line in west + east}
    if random.random() < 0.6:
        east, lines["Depot"] = [*east, "Depot"], {"depot": True}
    file = {
        "tracks": {
            name: {"length_m": 2000 if name == "K0" or random.random() < 0.3 else 1000} for name in tracks
        },
        "lines": lines,
        "throats": {
            "left": _throat(random, west, ["1", "3", "5"][: random.randint(1, 3)], tracks),
            "right": _throat(random, east, ["2", "4", "6"][: random.randint(1, 3)], tracks),
        },
        "moves": {
            f"{move}_min": random.randint(1, 4) for move in ("arrival", "departure", "shunt", "locomotive")
        },
        "operations": {"reversal_min": random.randint(0, 40), "combination_min": random.randint(0, 60)},
        "trains": {"length_m": 900},
        "capacity": {
            "buffer_min": random.randint(0, 4),
            "keep_mix": random.random() < 0.5,
            "cyclic": random.random() < 0.8,
            "orders": 2,
            "rounds": 40,
        },
        "run": {"step_min": random.choice([1, 1, 0.5, 2]), "horizon_min": random.choice([100, 160, 240])},
    }
    file["moves"]["headway_min"] = random.randint(0, 5)
    if random.random() < 0.5:
        file["maintenance"] = {"start_min": random.choice([1430, 20, 33]), "end_min": random.randint(35, 60)}
    reach = {line: _reach(file, line) for line in lines}
    for track in set(tracks).difference(*reach.values()):
        del file["tracks"][track]
    common = sorted(reach["W0"] & reach["E0"])
    order = random.sample(common, len(common))
    lists = {"passing": {"fixed": order[-1:]}, "stopping": {"fixed": order[:1], "flexible": order[1:]}}
    file["paths"] = [{"from": "W0", "to": "E0"} | lists]
    file["timetable"] = [train("First", 9), *_trains(random, file, reach, 90)]
    file["timetable"][0] |= {"from": "W0", "to": "E0"}
    return file


def with_random_pins(scenario, random):
    """Tries pins at random on some of the trains, and keeps those that are not refused."""
    routes = Station(scenario.to_dict()).routes
    for _ in range(random.choice([0, 15])):
        row, key = random.randrange(len(scenario.timetable)), random.choice(["track", *ROUTE_PINS])
        name = random.choice(list(scenario.tracks if key == "track" else routes))
        with suppress(InputError):
            scenario = scenario.with_values({f"timetable.{row + 1}.{key}": name})
    return scenario


@st.composite
def stations(draw):
    random = draw(st.randoms(use_true_random=True))
    try:
        return with_random_pins(StationScenario.from_dict(random_station(random)), random)
    except InputError:
        reject()
