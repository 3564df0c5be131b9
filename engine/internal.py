"""What rrstream.consumer shares with this package. It is not public, and it imports numba."""

from ._assist import on_two_cores
from ._engine import copy_scores, events_of, start_state, use_carrier
from ._graph.listing import list_graph
from ._graph.names import id_hash
from ._layout import Layout, empty_layout
from ._native.jit import inline, kernel
from ._queries.scores import ScoreCopy
from ._results import listed_rows
from ._shards.carrier import ShardLost
from ._shards.remote import RemoteCarrier, Reply, Request, Worker
