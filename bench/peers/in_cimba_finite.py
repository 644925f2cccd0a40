"""The Cimba model with a finite yard. Counters stand for the tracks, which is faster than resources."""

import cimba
from cimba import random

from bench.peers import station as s
from bench.peers.in_cimba import TICKS_PER_MIN, run


class FiniteStation(cimba.Model):
    outside: cimba.Store[int]
    for_crews: cimba.Store[int]
    for_tipplers: cimba.Store[int]
    unblocked: cimba.Store[int]
    waiting: cimba.Output[float]
    occupied: cimba.Output[float]
    loaded: cimba.Output[float]
    blocked: cimba.Output[float]
    stay_min: cimba.Output[float]
    departed: cimba.Output[float]

    @cimba.on_start
    def open(self):
        self.waiting = 0.0
        self.occupied = 0.0
        self.loaded = 0.0
        self.blocked = 0.0
        self.stay_min = 0.0
        self.departed = 0.0

    @cimba.function
    def fill_tracks(self) -> None:
        if self.blocked > 0 and self.occupied < s.TRACKS:
            self.blocked -= 1.0
            self.occupied += 1.0
            self.unblocked.put(0)
        while self.occupied < s.TRACKS and self.loaded < s.TRACKS - 1 and self.waiting > 0:
            self.waiting -= 1.0
            self.occupied += 1.0
            self.loaded += 1.0
            self.for_crews.put(self.outside.get())

    @cimba.process
    def arrivals(self):
        while True:
            cimba.hold(random.lognormal(s.GAP_LOG_MEAN, s.GAP_LOG_SD))
            wagons = max(1, int(random.normal(s.WAGONS, s.WAGONS_SD) + 0.5))
            self.outside.put(int(cimba.now() * TICKS_PER_MIN) << 9 | wagons << 1)
            self.waiting += 1.0
            self.fill_tracks()

    @cimba.process(copies=s.CREWS)
    def crew(self):
        while True:
            train = self.for_crews.get()
            cimba.hold(
                max(0.0, random.normal(s.CREW_BASE + s.CREW_PER_WAGON * (train >> 1 & 255), s.CREW_SD))
            )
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
            self.occupied -= 1.0
            self.loaded -= 1.0
            self.fill_tracks()
            mean_min = s.UNLOADING_BASE + s.UNLOADING_PER_WAGON * (train >> 1 & 255)
            cimba.hold(max(0.0, random.normal(mean_min, s.UNLOADING_SD)))
            if self.occupied < s.TRACKS:
                self.occupied += 1.0
            else:
                self.blocked += 1.0
                self.unblocked.get()
            self.for_crews.put(train | 1)


def mean_stays_h(trains, replications):
    return run(FiniteStation(), trains, replications)
