"""The yard in SimPy, with every option that is not itself random.

Time is counted in fractions of a tick. Work ends early in a tick, in order of arrival. Then tracks are given
out, and last crews. That gives SimPy's events the documented tie rule.
"""

import datetime
import itertools

import simpy

_FRACTIONS = 10**6
_PHASE = _FRACTIONS // 4
_LOADED = _PHASE // 2  # loaded trains ask for a crew after the empty ones of the same tick
_SERVICES = ("arrival_service_min", "unloading_min", "departure_service_min")


class SimpyYard:
    def __init__(self, scenario, ticks_per_min):
        self.env, self.yard, self.ticks_per_min = simpy.Environment(), scenario.yard, ticks_per_min
        self.maintenance = scenario.maintenance
        tracks = self.yard.tracks or 10**9
        self.free_tracks, self.wanting_track, self.turns = tracks, [], itertools.count()
        self.loaded_places = self.pool(tracks - (self.yard.tracks_for_empties or 1))
        self.tipplers = self.pool(self.yard.tipplers)
        self.scenario, self.shutdowns = scenario, list((scenario.shutdowns or {}).values())
        if self.maintenance or self.shutdowns:
            self.env.process(self.keep_tipplers())
        self.sets = simpy.Container(self.env, init=scenario.fleet.sets if scenario.fleet else 10**9)
        self.crews = self.departure_crews = self.pool(self.yard.crews, self.yard.crew_roster)
        if self.yard.departure_crews:
            self.departure_crews = self.pool(self.yard.departure_crews, self.yard.departure_crew_roster)

    def pool(self, size, roster=None):
        resource = simpy.PriorityResource(self.env, size)
        if roster:
            self.env.process(self.keep_roster(resource, roster))
        return resource

    @property
    def tick(self):
        return self.env.now // _FRACTIONS

    def ticks(self, minutes):
        return round(minutes * self.ticks_per_min)

    def until(self, tick, fraction):
        return self.env.timeout(max(0, tick * _FRACTIONS + fraction - self.env.now))

    def keep_roster(self, crews, roster):
        """Time off is a job that outranks every train."""
        off_duty = []
        for hour in itertools.count():
            yield self.until(self.ticks(60 * hour), 0)
            wanted = max(0, crews.capacity - roster[hour % 24])
            off_duty += [crews.request((-1,)) for _ in range(wanted - len(off_duty))]
            yield self.until(self.tick, _FRACTIONS - 1)  # crews come on duty once every train has asked
            while len(off_duty) > wanted:
                off_duty.pop().__exit__(None, None, None)

    def is_shut_down(self, tippler, shutdown):
        apart_days = (
            shutdown.every_days / self.yard.tipplers if shutdown.apart_days is None else shutdown.apart_days
        )
        first_day = shutdown.first_day + (0 if shutdown.together else tippler * apart_days)
        since = (self.tick - self.ticks(1440 * first_day)) % self.ticks(1440 * shutdown.every_days)
        return since < self.ticks(60 * shutdown.duration_h)

    def keep_tipplers(self):
        """Time out of service is a job that outranks every train. It begins and ends on the quarter hour."""
        out, tipplers = [], range(self.yard.tipplers)
        for quarter in itertools.count():
            yield self.until(self.ticks(15 * quarter), 0)
            wanted = sum(any(self.is_shut_down(one, plan) for plan in self.shutdowns) for one in tipplers)
            if self.after_tippler_work(0) > self.tick:
                wanted = self.yard.tipplers
            out += [self.tipplers.request(-1) for _ in range(wanted - len(out))]
            while len(out) > wanted:
                out.pop().__exit__(None, None, None)

    def in_its_month(self, train):
        """The train with each service multiplied by its factor. The year 2018 began on a Monday."""
        month = (datetime.date(2018, 1, 1) + datetime.timedelta(train["arrival_min"] // 1440 % 365)).month
        factors = {
            name: getattr(self.scenario, name.removesuffix("_min")).factor_by_month for name in _SERVICES
        }
        return train | {
            name: train[name] * by_month[month - 1] for name, by_month in factors.items() if by_month
        }

    def go_away(self, minutes):
        yield self.until(self.tick + self.ticks(minutes), 0)
        self.sets.put(1)

    def after_tippler_work(self, ticks):
        """The tick at which that much running time has passed. For 0, the next at which tipplers run."""
        now, day = self.tick, self.ticks(24 * 60)
        if not self.maintenance:
            return now + ticks
        first = self.ticks(60 * self.maintenance.start_h) + (now // day - 1) * day
        for stop in itertools.count(first, day):
            if now < stop and now + ticks <= stop:
                return now + ticks
            ticks -= max(0, stop - now)
            now = max(now, stop + self.ticks(self.maintenance.duration_min))

    def change_over(self, tippler):
        if self.yard.changeover_min:
            yield self.until(self.after_tippler_work(self.ticks(self.yard.changeover_min)), 1)
        self.tipplers.release(tippler)

    def take_track(self, priority):
        """A track is given out only in the tick's second phase, when every train that wants one has asked."""
        self.wanting_track.append((priority, granted := self.env.event()))
        self.allot_tracks_soon()
        yield granted

    def free_track(self):
        self.free_tracks += 1
        self.allot_tracks_soon()

    def allot_tracks_soon(self):
        # The least delay lets a train that has just got a track free its tippler, and so on down the chain.
        delay = max(1, _PHASE - self.env.now % _FRACTIONS)
        self.env.timeout(delay).callbacks.append(self.allot_a_track)

    def allot_a_track(self, _):
        if self.free_tracks and self.wanting_track:
            self.wanting_track.sort(key=lambda wish: wish[0])
            self.free_tracks -= 1
            self.wanting_track.pop(0)[1].succeed()
            self.allot_tracks_soon()

    def crew_service(self, crews, kind, turn, number, minutes):
        """Late in the tick, trains that have just become ready ask in turn. Only then are crews let go."""
        is_second = self.yard.crew_priority not in ("fifo", kind)
        yield self.until(self.tick, (2 + is_second) * _PHASE + turn)
        yield (crew := crews.request((is_second, self.tick, turn)))
        start = self.tick
        yield self.until(start + self.ticks(minutes), 2 + number)
        self.until(self.tick, _FRACTIONS - 1).callbacks.append(lambda _: crews.release(crew))
        return start

    def passage(self, number, train, times):
        fraction, train = 2 + number, self.in_its_month(train)
        yield self.until(self.ticks(train["arrival_min"]), fraction)
        yield self.sets.get(1)
        yield self.until(self.tick, fraction)
        times["arrival"] = self.tick
        yield (place := self.loaded_places.request())
        yield from self.take_track((1, number))
        times["admission"] = self.tick
        times["arrival_service_start"] = yield from self.crew_service(
            self.crews, "arrivals", _LOADED + number, number, train["arrival_service_min"]
        )

        yield (tippler := self.tipplers.request())
        self.free_track()
        self.loaded_places.release(place)
        times["unloading_start"] = self.tick
        yield self.until(self.after_tippler_work(self.ticks(train["unloading_min"])), fraction)
        times["unloading_end"] = self.tick
        yield from self.take_track((0, self.tick, number))
        turn = next(self.turns)
        times["tippler_exit"] = self.tick
        self.env.process(self.change_over(tippler))

        yield self.until(self.tick + self.ticks(self.yard.loop_min), fraction)
        times["departure_service_start"] = yield from self.crew_service(
            self.departure_crews, "departures", turn, number, train["departure_service_min"]
        )
        times["departure"] = self.tick
        self.env.process(self.go_away(train.get("away_min", 0)))
        self.free_track()

    def run(self, trains):
        times = [{} for _ in trains]
        passages = [self.env.process(self.passage(at, train, times[at])) for at, train in enumerate(trains)]
        self.env.run(self.env.all_of(passages))
        return [{f"{name}_min": tick / self.ticks_per_min for name, tick in row.items()} for row in times]
