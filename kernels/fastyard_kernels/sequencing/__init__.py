"""Ordering trains through a chain of operations: the permutation flow shop, with makespan as its objective.

Durations are arrays with a row a train and a column an operation, and `ready` holds each train's earliest
start. Each search keeps its whole state in arrays, so that a call does a bounded amount of work and the next
call carries on from there.
"""
