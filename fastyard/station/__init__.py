"""A heavy-haul station: its capacity by simulation and by the insertion of extra trains."""

from fastyard.station.capacity import StationCapacity, station_capacity
from fastyard.station.jams import Jam
from fastyard.station.metrics import StationStatistics
from fastyard.station.scenario import StationScenario, load_station
from fastyard.station.simulation import StationSimulation, simulate_station, station_routes

__all__ = [
    "Jam",
    "StationCapacity",
    "StationScenario",
    "StationSimulation",
    "StationStatistics",
    "load_station",
    "simulate_station",
    "station_capacity",
    "station_routes",
]
