"""One process a server, with trains in stores. A train is one integer: arrival, wagons, and whether empty."""

import cimba
from cimba import random

from bench.peers import station as s

TICKS_PER_MIN = 1024.0


class Station(cimba.Model):
    for_crews: cimba.Store[int]
    for_tipplers: cimba.Store[int]
    stay_min: cimba.Output[float]
    departed: cimba.Output[float]

    @cimba.on_start
    def open(self):
        self.stay_min = 0.0
        self.departed = 0.0

    @cimba.process
    def arrivals(self):
        while True:
            cimba.hold(random.lognormal(s.GAP_LOG_MEAN, s.GAP_LOG_SD))
            wagons = max(1, int(random.normal(s.WAGONS, s.WAGONS_SD) + 0.5))
            self.for_crews.put(int(cimba.now() * TICKS_PER_MIN) << 9 | wagons << 1)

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
            else:
                self.for_tipplers.put(train)

    @cimba.process(copies=s.TIPPLERS)
    def tippler(self):
        while True:
            train = self.for_tipplers.get()
            mean_min = s.UNLOADING_BASE + s.UNLOADING_PER_WAGON * (train >> 1 & 255)
            cimba.hold(max(0.0, random.normal(mean_min, s.UNLOADING_SD)))
            self.for_crews.put(train | 1)


def run(model, trains, replications):
    window = cimba.Window(duration=trains * s.GAP_MIN)
    results = cimba.Experiment(model, replications=replications, window=window, seed=1).run(workers=1)[model]
    return (results.stay_min.values / results.departed.values).ravel() / 60


def mean_stays_h(trains, replications):
    return run(Station(), trains, replications)
