"""What random numbers are drawn for, and the stream that each purpose draws from.

A stream's number decides every seed's rows, so it never changes. A new purpose takes the next free number.
"""

# Places in a run's array of `VARIABLE`. WAGONS comes last, because WAGONS + k describes class k of trains.
GAP, ARRIVAL_SERVICE, UNLOADING, DEPARTURE_SERVICE = range(4)
UPTIME, REPAIR, BETWEEN_STOPPAGES, STOPPAGE, AWAY, WAGONS = range(4, 10)

STREAM_OF_PURPOSE = (0, 1, 2, 3, 4, 5, 6, 7, 9, 8)
# Draws that need no `VARIABLE`.
CLASS_STREAM, WEEK_STREAM, THINNING_STREAM, SLOT_STREAM = -1, -2, -3, -4
