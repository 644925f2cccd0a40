"""Two nodes and a fixed route, with every variate drawn beforehand by NumPy."""

import ciw
import numpy as np

from bench.peers import station as s
from bench.peers.in_simpy import draw


class _Drawn(ciw.dists.Distribution):
    """A train's next service: it has one record for each that it has had."""

    def __init__(self, times_min):
        self.times_min = times_min

    def sample(self, t=None, ind=None):
        return self.times_min[ind.id_number - 1][1 + len(ind.data_records)]

    def __deepcopy__(self, _):
        return self


def _mean_stay_h(trains, seed):
    times_min = draw(trains + 200, 1000 + seed)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([row[0] for row in times_min]), None],
        service_distributions=[_Drawn(times_min)] * 2,
        number_of_servers=[s.CREWS, s.TIPPLERS],
        routing=ciw.routing.ProcessBased(lambda *_: [2, 1]),
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(trains)
    records = [train.data_records for train in simulation.nodes[-1].all_individuals]
    return np.mean([visits[-1].exit_date - visits[0].arrival_date for visits in records]) / 60


def mean_stays_h(trains, replications):
    return [_mean_stay_h(trains, seed) for seed in range(replications)]
