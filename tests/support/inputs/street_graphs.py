"""Streets as networkx sees them, made without any of the routing code."""

import itertools
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np

from provider.store.map import streets as stored_streets
from provider.trial.folder import Trial
from tests.support.recordings import recording
from tests.support.servers.served import hubbub_json


def graph_of_points(streets):
    """A node for each latitude and longitude of a walkable way, and edges weighted in metres."""
    ways, graph = streets.ways, nx.Graph()
    places = list(zip(ways.lat.tolist(), ways.lon.tolist(), strict=True))
    step_m = np.hypot(*np.diff(streets.in_metres(ways.lat, ways.lon), axis=0).T).tolist()
    for way in np.flatnonzero(ways.walkable):
        for a, b in itertools.pairwise(range(ways.first[way], ways.first[way + 1])):
            graph.add_edge(places[a], places[b], weight=step_m[a])
    return graph


def reze():
    with tempfile.TemporaryDirectory() as folder:
        Trial.create(Path(folder))
        hubbub_json("streets", recording("reze-streets.geojson.gz"), "--dir", folder)
        with Trial.open(Path(folder)) as trial, trial.database.read() as connection:
            return stored_streets.read(connection)
