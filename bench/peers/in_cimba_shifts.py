"""The Cimba model of a finite yard with a night shift and daily maintenance. Counters stand for both."""

import cimba
from cimba import random

from bench.peers import station as s
from bench.peers.in_cimba import TICKS_PER_MIN, run

DAY_MIN = 24 * 60.0


class StationWithShifts(cimba.Model):
    outside: cimba.Store[int]
    asking: cimba.Store[int]
    for_crews: cimba.Store[int]
    for_tipplers: cimba.Store[int]
    unblocked: cimba.Store[int]
    waiting: cimba.Output[float]
    occupied: cimba.Output[float]
    loaded: cimba.Output[float]
    blocked: cimba.Output[float]
    without_crew: cimba.Output[float]
    crews_free: cimba.Output[float]
    stay_min: cimba.Output[float]
    departed: cimba.Output[float]

    @cimba.on_start
    def open(self):
        self.waiting = 0.0
        self.occupied = 0.0
        self.loaded = 0.0
        self.blocked = 0.0
        self.without_crew = 0.0
        self.crews_free = float(s.NIGHT_CREWS)
        self.stay_min = 0.0
        self.departed = 0.0

    @cimba.function
    def assign_crews(self) -> None:
        while self.without_crew > 0 and self.crews_free > 0:
            self.without_crew -= 1.0
            self.crews_free -= 1.0
            self.for_crews.put(self.asking.get())

    @cimba.function
    def ask_for_crew(self, train: int) -> None:
        if self.crews_free > 0 and self.without_crew == 0:
            self.crews_free -= 1.0
            self.for_crews.put(train)
        else:
            self.without_crew += 1.0
            self.asking.put(train)

    @cimba.function
    def fill_tracks(self) -> None:
        if self.blocked > 0 and self.occupied < s.SHIFT_TRACKS:
            self.blocked -= 1.0
            self.occupied += 1.0
            self.unblocked.put(0)
        while (
            self.occupied < s.SHIFT_TRACKS
            and self.loaded < s.SHIFT_TRACKS - s.TRACKS_FOR_EMPTIES
            and self.waiting > 0
        ):
            self.waiting -= 1.0
            self.occupied += 1.0
            self.loaded += 1.0
            self.ask_for_crew(self.outside.get())

    @cimba.process
    def roster(self):
        cimba.hold(s.DAY_SHIFT_MIN)
        while True:
            self.crews_free += s.SHIFT_CREWS - s.NIGHT_CREWS
            self.assign_crews()
            cimba.hold(s.NIGHT_SHIFT_MIN - s.DAY_SHIFT_MIN)
            self.crews_free -= s.SHIFT_CREWS - s.NIGHT_CREWS
            cimba.hold(DAY_MIN - s.NIGHT_SHIFT_MIN + s.DAY_SHIFT_MIN)

    @cimba.process
    def arrivals(self):
        while True:
            cimba.hold(random.lognormal(s.GAP_LOG_MEAN, s.GAP_LOG_SD))
            wagons = max(1, int(random.normal(s.WAGONS, s.WAGONS_SD) + 0.5))
            self.outside.put(int(cimba.now() * TICKS_PER_MIN) << 9 | wagons << 1)
            self.waiting += 1.0
            self.fill_tracks()

    @cimba.process(copies=s.SHIFT_CREWS)
    def crew(self):
        while True:
            train = self.for_crews.get()
            cimba.hold(
                max(0.0, random.normal(s.CREW_BASE + s.CREW_PER_WAGON * (train >> 1 & 255), s.CREW_SD))
            )
            self.crews_free += 1.0
            self.assign_crews()
            if train & 1:
                self.stay_min += cimba.now() - (train >> 9) / TICKS_PER_MIN
                self.departed += 1.0
                self.occupied -= 1.0
                self.fill_tracks()
            else:
                self.for_tipplers.put(train)

    @cimba.process(copies=s.TIPPLERS)
    def tippler(self):
        while True:
            train = self.for_tipplers.get()
            since_stop_min = (cimba.now() + DAY_MIN - s.DAY_SHIFT_MIN) % DAY_MIN
            if since_stop_min < s.MAINTENANCE_MIN:
                cimba.hold(s.MAINTENANCE_MIN - since_stop_min)
                since_stop_min = s.MAINTENANCE_MIN
            self.occupied -= 1.0
            self.loaded -= 1.0
            self.fill_tracks()
            mean_min = s.UNLOADING_BASE + s.UNLOADING_PER_WAGON * (train >> 1 & 255)
            unloading_min = max(0.0, random.normal(mean_min, s.UNLOADING_SD))
            if since_stop_min + unloading_min > DAY_MIN:
                unloading_min += s.MAINTENANCE_MIN
            cimba.hold(unloading_min)
            if self.occupied < s.SHIFT_TRACKS:
                self.occupied += 1.0
            else:
                self.blocked += 1.0
                self.unblocked.get()
            self.ask_for_crew(train | 1)


def mean_stays_h(trains, replications):
    return run(StationWithShifts(), trains, replications)
