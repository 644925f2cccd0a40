"""The checker's own reading of a station file. It imports nothing from fastyard or its kernels."""

import math

MOVE_KEYS = {
    "arrive": "arrival_min",
    "depart": "departure_min",
    "shunt": "shunt_min",
    "light_move": "locomotive_min",
}
ROUTE_PINS = ["arrival_route", "shunt_out_route", "shunt_in_route", "departure_route"]


class Station:
    """The station file, in steps."""

    def __init__(self, file):
        self.file, self.step = file, file["run"]["step_min"]
        self.day = round(1440 / self.step)
        self.routes, self.clashes = {}, set()
        for side, throat in file["throats"].items():
            own = {name: (side, *route) for name, route in self._routes(throat)}
            self.routes |= own
            self.clashes |= {(a, b) for a in own for b in own if a == b or self._clash(throat, own, a, b)}
        self.side = {line: side for side, line, _, _ in self.routes.values()}
        self.depots = [name for name, line in file["lines"].items() if line["depot"]]
        self.lasts = {operation: self.steps(file["moves"][key]) for operation, key in MOVE_KEYS.items()}

    def steps(self, minutes):
        return math.ceil(minutes / self.step - 1e-6)

    def _routes(self, throat):
        if "routes" in throat:
            return [(r["name"], (r["line"], r["track"], r["switch_groups"])) for r in throat["routes"]]

        def onward(path):
            if path[-1] in self.file["tracks"]:
                return [path]
            return [
                found
                for node in throat["links"][path[-1]]
                if node not in path
                for found in onward([*path, node])
            ]

        paths = [path for line in self.file["lines"] if line in throat["links"] for path in onward([line])]
        lengths = throat.get("switch_length_m", {})
        paths.sort(key=lambda path: (sum(lengths.get(group, 1) for group in path[1:-1]), "-".join(path)))
        return [("-".join(path), (path[0], path[-1], path[1:-1])) for path in paths]

    @staticmethod
    def _clash(throat, routes, a, b):
        for key in ("conflicts", "parallel"):
            if key in throat:
                return (b in throat[key].get(a, []) or a in throat[key].get(b, [])) == (key == "conflicts")
        return bool(set(routes[a][3]) & set(routes[b][3]))

    def via_lines(self, lines, tracks):
        return [(t, name) for t in tracks for name, r in self.routes.items() if r[1] in lines and r[2] == t]

    def via_throat(self, side, track):
        lines = [line for line in self.side if self.side[line] == side]
        return self.via_lines(lines, [track]) or self.via_lines(self.side, [track])

    def length(self, train):
        return train.get("length_m") or self.file["trains"].get("length_m", 0)

    def pinned_track(self, train):
        """A pair's shunt out is from the rear unit's track, and its later moves are at the front unit's."""
        keys = {
            "front_unit": ["arrival_route", "shunt_in_route", "departure_route"],
            "rear_unit": ["arrival_route", "shunt_out_route"],
        }.get(train["kind"], ROUTE_PINS)
        ends = [train[end] for end in ("from", "to") if train[end] in self.file["tracks"]]
        tracks = {train.get("track"), *ends, *(self.routes[train[key]][2] for key in keys if key in train)}
        (track,) = tracks - {None} or {None}
        return track

    def tracks(self, train, length):
        if pinned := self.pinned_track(train):
            return [pinned]
        lines = {train["from"], train["to"]} - {"*"}
        listed = [t for t in self.file["tracks"] if all(self.via_lines([line], [t]) for line in lines)]
        for path in self.file["paths"]:
            if (path["from"], path["to"]) == (train["from"], train["to"]):
                keys = ["passing", "stopping"][:: 1 if train["kind"] == "passing" else -1]
                lists = [path[key]["fixed"] + path[key]["flexible"] for key in keys if key in path]
                listed = lists[0] if lists else listed
        return [track for track in listed if self.file["tracks"][track]["length_m"] >= length]

    def unit_tracks(self, front, rear):
        long = self.tracks(front, self.length(front) + self.length(rear))
        long = [track for track in long if not self.depots or self.via_lines(self.depots, [track])]
        others = self.tracks(rear, self.length(rear))
        others = [track for track in others if track not in long] or others
        return [track for track in long if [track] != others], others

    def headway(self, line):
        line, usual = self.file["lines"][line], self.file["moves"]["headway_min"]
        return self.steps(
            line.get("headway_min", max(usual, line["section_run_min"]) if line["single_track"] else usual)
        )

    def round_trip(self, line):
        line = self.file["lines"][line]
        return self.steps(2 * line["section_run_min"]) if line["single_track"] else 0

    def is_closed(self, start, end):
        if not (window := self.file.get("maintenance")):
            return False
        opens = window["end_min"] + 1440 * (window["end_min"] < window["start_min"])
        days = range(start // self.day - 1, end // self.day + 1)
        return opens > window["start_min"] and any(
            start * self.step < opens + 1440 * day - 1e-9
            and end * self.step > window["start_min"] + 1440 * day + 1e-9
            for day in days
        )
