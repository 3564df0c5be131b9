"""The largest graph that the tables can number."""

# A pool must be able to root a set at every vertex, and a walk reaches 2**30 slots of a row.
MOST_VERTICES = 2**28
# Records and the lists of out-edges have 32-bit indexes, and hold something for each vertex too.
MOST_EDGES = 1_800_000_000


class GraphFull(MemoryError):
    """More memory would not help."""

    code = "graph_full"

    @classmethod
    def at(cls, most: int, things: str) -> "GraphFull":
        return cls(f"a graph can have at most {most:,} {things}; remove some, or use a window")
