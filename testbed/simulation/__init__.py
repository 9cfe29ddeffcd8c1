"""A crowd played through the provider's own rules, in memory. See docs/mechanisms.md.

The names here are public API, and the modules behind them are not.
"""

from phone_sim.responder import MapLook, PhonePage, Responder, Trip
from testbed.simulation.experiment import POOL, Volunteers, simulate
from testbed.simulation.responding import ModelError
from testbed.simulation.tables import Tables

__all__ = [
    "POOL",
    "MapLook",
    "ModelError",
    "PhonePage",
    "Responder",
    "Tables",
    "Trip",
    "Volunteers",
    "simulate",
]
