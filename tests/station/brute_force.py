"""The most trains that a tiny station can take, by trying every set of them.

It imports nothing from fastyard. It knows passing, stopping, originating and terminating trains,
a step of one minute, and no maintenance.
"""

from collections import Counter
from itertools import product

from tests.station.rules import Station


def _candidates(station, period):
    """Each way to run one train: its service, and its uses as (what, where, start, end, line)."""
    settings, lasts = station.file["capacity"], station.lasts
    for (number, service), at in product(enumerate(settings["mix"]), range(period)):
        comes, goes = service["kind"] != "originating", service["kind"] != "terminating"
        leaves = at + int(max(service.get("stop_min", 0), lasts["arrive"] * comes))
        moves = [("arrive", service["from"], at)] * comes + [("depart", service["to"], leaves)] * goes
        for track in station.tracks(service, 0):
            stay = ("stay", track, at - settings["buffer_min"], leaves + lasts["depart"] * goes, None)
            if not settings["cyclic"] and (stay[2] < 0 or stay[3] > period):
                continue
            choices = [
                [
                    (move, route, start, start + lasts[move], line)
                    for _, route in station.via_lines([line], [track])
                ]
                for move, line, start in moves
            ]
            yield from ((number, [stay, *routes]) for routes in product(*choices))


def _clash(station, ours, theirs, shift):
    for (what, where, start, end, line), other in product(ours, theirs):
        gap = other[2] + shift - start
        overlap = start < other[3] + shift and other[2] + shift < end
        if overlap and ((where, other[1]) in station.clashes or where == other[1]):
            return True
        if line and line == other[4]:
            if what == other[0] and abs(gap) < station.headway(line):
                return True
            if what != other[0] and 0 < (gap if what == "depart" else -gap) < station.round_trip(line):
                return True
    return False


def most_trains(file, base_events, order):
    """`base_events` cover several periods if the timetable repeats. `order` lists the services of the mix."""
    station, period, settings = Station(file), int(file["run"]["horizon_min"]), file["capacity"]
    base = [
        (operation, resource, start, end, station.routes[resource][1])
        if kind == "route"
        else ("stay", resource, start, end, None)
        for _, _, operation, resource, kind, start, end in base_events
        if kind != "switch_group"
    ]
    shifts = [-period, 0, period] if settings["cyclic"] else [0]
    trains = [
        (service, uses)
        for service, uses in _candidates(station, period)
        if not any(_clash(station, base, uses, shift + shifts[-1]) for shift in shifts)
        and not (settings["cyclic"] and _clash(station, uses, uses, period))
    ]
    friends = [
        {
            other
            for other in range(place + 1, len(trains))
            if not any(_clash(station, uses, trains[other][1], shift) for shift in shifts)
        }
        for place, (_, uses) in enumerate(trains)
    ]

    def most(services, allowed):
        in_mix = not settings["keep_mix"] or Counter(services) == Counter(order[: len(services)])
        larger = (most([*services, trains[place][0]], allowed & friends[place]) for place in allowed)
        return max(len(services) * in_mix, max(larger, default=0))

    return most([], set(range(len(trains))))
