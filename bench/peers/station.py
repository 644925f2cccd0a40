"""The example at 50 Mt a year, as plain numbers. Times are in minutes."""

import math

CREWS, TIPPLERS = 4, 5
TRACKS = 7  # of the finite yard
SHIFT_CREWS, NIGHT_CREWS, SHIFT_TRACKS, TRACKS_FOR_EMPTIES = 5, 3, 9, 2  # of the yard with shifts
DAY_SHIFT_MIN, NIGHT_SHIFT_MIN, MAINTENANCE_MIN = 6 * 60.0, 22 * 60.0, 60.0  # maintenance opens the day shift
GAP_MIN = 60 * 365 * 24 * 50 * 60 / 50e6
GAP_CV = 0.7
GAP_LOG_SD = math.sqrt(math.log1p(GAP_CV**2))
GAP_LOG_MEAN = math.log(GAP_MIN) - GAP_LOG_SD**2 / 2
WAGONS, WAGONS_SD = 50.0, 4.0
CREW_BASE, CREW_PER_WAGON, CREW_SD = 20.0, 0.5, 6.0
UNLOADING_BASE, UNLOADING_PER_WAGON, UNLOADING_SD = 22.0, 1.6, 10.0
