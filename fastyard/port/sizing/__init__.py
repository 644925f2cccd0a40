"""How many crews, tipplers and tracks: the fuzzy model of Li and Chishaki (1997), and what lies beyond it."""

from fastyard.port.sizing.capacity import YardCapacity, yard_capacity
from fastyard.port.sizing.core import size
from fastyard.port.sizing.recommendation import Recommendation

__all__ = ["Recommendation", "YardCapacity", "size", "yard_capacity"]
