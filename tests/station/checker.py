"""An independent check of a station's event table. It imports nothing from fastyard or its kernels.

It derives the routes from the station file afresh, rebuilds each train's moves from the rows, and then asks
of every step whether each move that was due could have been made.
"""

import statistics
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations, pairwise

from pytest import approx

from tests.station.rules import MOVE_KEYS, ROUTE_PINS, Station

CHECKS = ["inspect", "tail_work"]
CHAINS = {
    "passing": ["arrive", "depart"],
    "stopping": ["arrive", "stand", "depart"],
    "reversing": [
        "arrive",
        *CHECKS,
        "detach_locomotive",
        "shunt",
        "shunt",
        "attach_locomotive",
        *CHECKS,
        "depart",
    ],
    "front_unit": ["arrive", *CHECKS, "light_move", "attach_locomotive"],
    "rear_unit": ["arrive", *CHECKS, "shunt", "shunt", "couple", "detach_locomotive"],
    "combined": [*CHECKS, "depart"],
    "originating": ["stand", "depart"],
    "terminating": ["arrive", "stand"],
}
OTHER = {"left": "right", "right": "left"}


def pinned(options, train, key):
    return [(track, route) for track, route in options if train.get(key, route) == route]


@dataclass
class Row:
    train: str
    kind: str
    operation: str
    resource: str
    resource_type: str
    start: int
    end: int


@dataclass
class Move:
    """A move that was due, with its (track, route) options, best first. `row` is None if never made."""

    operation: str
    line: str | None
    options: list
    due: int
    order: int
    passing: bool
    row: Row | None

    def turn(self, now):
        if self.passing and (self.operation == "arrive" or now == self.due):
            return 0, self.due, self.order
        return {"depart": 1, "arrive": 3}.get(self.operation, 2), self.due, self.order


class Check:
    """Asserts every invariant of one run on being built. Each train of the file must state its kind."""

    def __init__(self, file, events, reported):
        self.station = station = Station(file)
        self.horizon = station.steps(reported["horizon_min"])
        self.rows = [Row(*row[:5], *map(self._on_grid, row[5:])) for row in events]
        self.by_train = defaultdict(lambda: defaultdict(list))
        for row in sorted(self.rows, key=lambda row: row.start):
            assert 0 <= row.start < row.end <= self.horizon, row
            self.by_train[row.train][row.resource_type].append(row)
        self.trains = self._timetable(file)
        self.moves, self.advances, self.starters, self.terminated = [], [], [], 0
        for train in self.trains.values():
            if train["kind"] == "front_unit":
                self._pair(train, self.trains[train["partner"]])
            elif train["kind"] == "locomotive":
                self._locomotive(train)
            elif train["kind"] == "originating":
                self._originating(train)
            elif train["kind"] == "terminating":
                self._terminating(train)
            elif train["kind"] != "rear_unit":
                self._single(train)
        assert sum(move.row is not None for move in self.moves) == len(self._of("route")), "a stray move"
        self._no_overlaps()
        self._line_rules()
        self._choices()
        self._starts()
        self._statistics(reported)

    def _on_grid(self, minutes):
        steps = minutes / self.station.step
        assert steps == approx(round(steps), abs=1e-6), "off the step grid"
        return round(steps)

    def _of(self, resource_type):
        return [row for row in self.rows if row.resource_type == resource_type]

    def _timetable(self, file):
        days, trains = file["run"]["days"], []
        named_by = {train["partner"]: train["train"] for train in file["timetable"] if "partner" in train}
        for day in range(days):
            suffix = f"/{day + 1}" * (days > 1)
            for train in file["timetable"]:
                partner = train.get("partner") or named_by.get(train["train"], "")
                due = self.station.steps(train["planned_arrival_min"]) + day * self.station.day
                trains.append(
                    train
                    | {"train": train["train"] + suffix, "partner": partner + suffix, "due": due, "day": day}
                )
        trains.sort(key=lambda train: train["due"])
        return {train["train"]: train | {"order": order} for order, train in enumerate(trains)}

    def _chain(self, name, kind, work, total_weight):
        """Checks one train's rows against its chain, and gives the steps that its operations took."""
        station, rows = self.station, self.by_train[name]["track"]
        assert all(row.kind == kind for row in rows)
        assert all(a.end == b.start for a, b in pairwise(rows)), f"{name} lets go of its track"
        tracks = [
            row.resource for row in rows if not (kind == "rear_unit" and row.operation in CHAINS[kind][-2:])
        ]
        assert len(set(tracks)) <= 1, f"{name} changes track"
        crossings = [(row.operation, row.start, row.end) for row in self.by_train[name]["route"]]
        assert crossings == [
            (row.operation, row.start, row.end) for row in rows if row.operation in MOVE_KEYS
        ]
        left, taken = [row for row in rows if row.operation != "wait"], []
        for operation in CHAINS[kind]:
            if operation == "light_move" and not station.depots:
                continue
            row = left.pop(0) if left and left[0].operation == operation else None
            taken.append(row.end - row.start if row else 0)
            if not rows or (
                rows[-1].end == self.horizon and not left and (not row or row.end == self.horizon)
            ):
                break
            if operation in MOVE_KEYS:
                assert taken[-1] == station.lasts[operation], f"{name}: {operation}"
            else:
                share = station.file["operations"]["shares"].get(operation, 1) / total_weight
                assert abs(taken[-1] - work * share) <= 1 + 1e-9, f"{name}: {operation}"
        assert not left, f"{name} strays from its chain"
        return taken

    def _work(self, chain, minutes):
        """The standing steps of a chain, the sum of their weights, and its steps up to the departure."""
        shares, lasts = self.station.file["operations"]["shares"], self.station.lasts
        moving = sum(lasts.get(step, 0) for step in chain[:-1] if step != "light_move" or self.station.depots)
        whole = max(moving, self.station.steps(minutes))
        return whole - moving, sum(shares.get(step, 1) for step in chain if step not in lasts), whole

    def _arrive(self, train, tracks):
        """Notes the arrival, and gives the track taken."""
        made = self.by_train[train["train"]]
        options, row = self.station.via_lines([train["from"]], tracks), next(iter(made["route"]), None)
        options = pinned(options, train, "arrival_route")
        self.moves.append(
            Move(
                "arrive",
                train["from"],
                options,
                train["due"],
                train["order"],
                train["kind"] == "passing",
                row,
            )
        )
        assert not row or (made["track"][0].resource, row.resource) in options, f"{row} is not permitted"
        return row and made["track"][0].resource

    def _carry_on(self, train, names, wanted):
        """Notes the moves after arrival, each due when all earlier work is done. Says whether it departed."""
        rows = [row for name in names for row in self.by_train[name]["track"] if row.operation != "wait"]
        made = [row for name in names for row in self.by_train[name]["route"] if row.operation != "arrive"]
        made.sort(key=lambda row: row.start)
        pins = iter(ROUTE_PINS[1:3])
        for operation, every_option in wanted:
            key = next(pins) if operation == "shunt" else {"depart": "departure_route"}.get(operation)
            row, options = made.pop(0) if made else None, pinned(every_option, train, key)
            ends = [earlier.end for earlier in rows if not row or earlier.start < row.start]
            due = max(ends, default=self.by_train[names[0]]["track"][0].start)
            line = train["to"] if operation == "depart" else None
            self.moves.append(
                Move(operation, line, options, due, train["order"], train["kind"] == "passing", row)
            )
            if not row:
                return False
            assert row.operation == operation and row.resource in [route for _, route in options], row
        if "recorded_departure_min" in train:
            self.advances.append(
                train["recorded_departure_min"] + 1440 * train["day"] - row.start * self.station.step
            )
        return True

    def _single(self, train):
        station, name, kind = self.station, train["train"], train["kind"]
        minutes = train.get(
            "stop_min", station.file["operations"].get("reversal_min") if kind == "reversing" else 0
        )
        work, weight, whole = self._work(CHAINS[kind], minutes)
        taken = self._chain(name, kind, work, weight)
        if track := self._arrive(train, station.tracks(train, station.length(train))):
            near = station.side[train["from"]]
            assert (near == station.side[train["to"]]) == (kind == "reversing")
            shunts = [("shunt", station.via_throat(side, track)) for side in (OTHER[near], near)]
            wanted = [*shunts * (kind == "reversing"), ("depart", station.via_lines([train["to"]], [track]))]
            assert not self._carry_on(train, [name], wanted) or sum(taken[:-1]) == whole

    def _originating(self, train):
        name, rows = train["train"], self.by_train[train["train"]]["track"]
        work, weight, whole = self._work(CHAINS["originating"], train.get("stop_min", 0))
        taken = self._chain(name, "originating", work, weight)
        self.starters.append((train, rows[0].start if rows else None))
        if rows:
            wanted = [("depart", self.station.via_lines([train["to"]], [rows[0].resource]))]
            assert not self._carry_on(train, [name], wanted) or taken[0] == whole

    def _terminating(self, train):
        name, rows = train["train"], self.by_train[train["train"]]["track"]
        work, weight, whole = self._work(CHAINS["terminating"], train.get("stop_min", 0))
        self._chain(name, "terminating", work, weight)
        if self._arrive(train, self.station.tracks(train, self.station.length(train))):
            assert rows[-1].end == min(self.horizon, rows[0].start + whole), f"{name} overstays"
            self.terminated += rows[-1].end < self.horizon

    def _starts(self):
        """A train starts on its first free track, ahead of any arrival and of any later starter."""
        for train, start in self.starters:
            assert start is None or start >= train["due"], f"{train['train']} is early"
            tracks = self.station.tracks(train, self.station.length(train))
            stays = [
                row for row in self._of("track") if row.resource in tracks and row.train != train["train"]
            ]
            for now in range(train["due"], self.horizon if start is None else start + 1):
                behind = {t["train"] for t, at in self.starters if at == now and t["order"] > train["order"]}
                holders = [row for row in stays if row.start <= now < row.end and row.train not in behind]
                taken = {row.resource for row in holders if (row.operation, row.start) != ("arrive", now)}
                free = [track for track in tracks if track not in taken]
                took = [self.by_train[train["train"]]["track"][0].resource] if now == start else []
                assert free[:1] == took, (train, now)

    def _pair(self, front, rear):
        shared = {key: unit[key] for unit in (front, rear) for key in ROUTE_PINS[1:] if key in unit}
        front, rear = front | shared, rear | shared
        station, names = self.station, [front["train"], rear["train"], f"{front['train']}+{rear['train']}"]
        stops = [unit["stop_min"] for unit in (front, rear) if "stop_min" in unit]
        minutes = max(stops) if stops else station.file["operations"]["combination_min"]
        work, weight, whole = self._work(
            CHAINS["front_unit"] + CHAINS["rear_unit"][3:] + CHAINS["combined"], minutes
        )
        kinds = ("front_unit", "rear_unit", "combined")
        taken = [self._chain(name, kind, work, weight) for name, kind in zip(names, kinds, strict=True)]
        long, other = map(self._arrive, (front, rear), station.unit_tracks(front, rear))
        if not (long and other):
            assert not self.by_train[names[2]]["track"], "combined before both units arrived"
            return
        on_long = [row for name in names for row in self.by_train[name]["track"] if row.resource == long]
        assert all(a.end == b.start for a, b in pairwise(on_long)), "the combining track is let go"
        assert all(row.resource == long for row in self.by_train[names[2]]["track"])
        behind = OTHER[station.side[front["to"]]]
        wanted = [("light_move", station.via_lines(station.depots, [long]))] * bool(station.depots)
        wanted += [("shunt", station.via_throat(behind, track)) for track in (other, long)]
        if self._carry_on(front, names, [*wanted, ("depart", station.via_lines([front["to"]], [long]))]):
            assert sum(taken[0] + taken[1][3:] + taken[2][:-1]) == whole

    def _locomotive(self, train):
        line, track = sorted((train["from"], train["to"]), key=lambda end: end in self.station.file["tracks"])
        made, options = self.by_train[train["train"]], self.station.via_lines([line], [track])
        options = pinned(pinned(options, train, "arrival_route"), train, "departure_route")
        row = next(iter(made["route"]), None)
        assert not made["track"] and (
            not row or row.end == min(self.horizon, row.start + self.station.lasts["light_move"])
        )
        self.moves.append(Move("light_move", None, options, train["due"], train["order"], False, row))

    def _no_overlaps(self):
        station, routes = self.station, sorted(self._of("route"), key=lambda row: row.start)
        for a, b in pairwise(sorted(self._of("track"), key=lambda row: (row.resource, row.start))):
            assert a.resource != b.resource or a.end <= b.start, (a, b)
        for place, a in enumerate(routes):
            assert not station.is_closed(a.start, a.start + station.lasts[a.operation]), a
            for b in routes[place + 1 :]:
                if b.start >= a.end:
                    break
                assert (a.resource, b.resource) not in station.clashes, (a, b)
        crossed = [
            (row.train, group, row.start, row.end)
            for row in routes
            for group in station.routes[row.resource][3]
        ]
        assert sorted(crossed) == sorted(
            (r.train, r.resource, r.start, r.end) for r in self._of("switch_group")
        )

    def _line_rules(self):
        times = defaultdict(list)
        for move in self.moves:
            if move.row and move.line:
                times[move.line, move.operation].append(move.row.start)
        for line in self.station.file["lines"]:
            arrivals, departures, trip = (
                times[line, "arrive"],
                times[line, "depart"],
                self.station.round_trip(line),
            )
            for a, b in (*combinations(arrivals, 2), *combinations(departures, 2)):
                assert abs(a - b) >= self.station.headway(line), f"headway on {line}"
            assert not any(left < came < left + trip for left in departures for came in arrivals), (
                f"{line} is single"
            )
            own = self.station.file["lines"][line]
            if own["single_track"] and "headway_min" not in own:
                run = own["section_run_min"] / self.station.step
                entries = sorted([came - run for came in arrivals] + departures)
                assert all(b - a >= run - 1e-6 for a, b in pairwise(entries)), f"two trains on {line}"

    def _choices(self):
        """No move is early, none waits when it could be made, and each takes the best that is free."""
        made = [move for move in self.moves if move.row]
        stays = defaultdict(list)
        for row in self._of("track"):
            stays[row.resource].append(row)
        for move in self.moves:
            assert not move.row or move.row.start >= move.due, f"{move.row} is early"
            for now in range(move.due, move.row.start + 1 if move.row else self.horizon):
                best = self._best_option(move, now, made, stays)
                assert best == (move.row.resource if move.row and move.row.start == now else None), (
                    move,
                    now,
                )

    def _best_option(self, move, now, made, stays):
        station = self.station
        if station.is_closed(now, now + station.lasts[move.operation]):
            return None
        before = [
            m for m in made if m.row.start < now or (m.row.start == now and m.turn(now) < move.turn(now))
        ]
        for other in (other for other in before if move.line and other.line == move.line):
            ago = now - other.row.start
            if other.operation == move.operation and ago < station.headway(move.line):
                return None
            if (move.operation, other.operation) == ("arrive", "depart") and 0 < ago < station.round_trip(
                move.line
            ):
                return None
        busy, arrived = [m.row.resource for m in before if m.row.end > now], {m.row.train for m in before}
        for track, route in move.options:
            holders = [row for row in stays[track] if row.start <= now < row.end] * (
                move.operation == "arrive"
            )
            is_held = any(row.operation != "arrive" or row.train in arrived for row in holders)
            if not is_held and not any((route, other) in station.clashes for other in busy):
                return route
        return None

    def _statistics(self, reported):
        routes, tracks = self._of("route"), self.station.file["tracks"]
        arrivals, departures = (sum(row.operation == name for row in routes) for name in ("arrive", "depart"))
        shunts = [
            self.by_train[name]["route"][2:]
            for name, train in self.trains.items()
            if train["kind"] == "rear_unit"
        ]
        coupled = sum(rows[0].end - rows[0].start == self.station.lasts["shunt"] for rows in shunts if rows)
        count = sum(train["kind"] != "locomotive" for train in self.trains.values())
        occupied = sum(row.end - row.start for row in self._of("track"))
        groups = {group for route in self.station.routes.values() for group in route[3]}
        uses = [sum(row.resource == group for row in self._of("switch_group")) for group in groups]
        originated = sum(start is not None for _, start in self.starters)
        expected = {
            "originated": originated,
            "terminated": self.terminated,
            "trains": count,
            "arrivals": arrivals,
            "departures": departures,
            "combinations": coupled,
            "in_station": arrivals + originated - departures - self.terminated - coupled,
            "held_outside": count - arrivals - originated,
            "mean_advance_min": statistics.fmean(self.advances) if self.advances else None,
            "mean_track_occupied_min": occupied * self.station.step / len(tracks),
            "track_utilisation_pct": 100 * occupied / (len(tracks) * self.horizon),
            "mean_switch_uses": statistics.fmean(uses) if uses else None,
            "switch_uses_sd": statistics.pstdev(uses) if uses else None,
        }
        assert {name: reported[name] for name in expected} == approx(expected)
        assert 0 <= reported["track_utilisation_pct"] <= 100


def check_insertion(base_events, events, inserted, buffer_min, cyclic):
    """The timetable runs as before, and new trains come on time, keep their buffer and never wait.

    Unless the timetable is `cyclic`, a buffer cannot begin before the run does.
    """
    assert sorted(row for row in events if row[0] not in inserted) == sorted(base_events)
    stays = sorted((row for row in events if row[4] == "track"), key=lambda row: row[5])
    for train, planned_min in inserted.items():
        own = [row for row in stays if row[0] == train]
        track, start = own[0][3], own[0][5]
        assert start == approx(planned_min) and all(row[2] != "wait" for row in own)
        ends = [row[6] for row in stays if row[3] == track and row[5] < start]
        assert start - max(ends, default=-buffer_min * cyclic) >= buffer_min - 1e-6
