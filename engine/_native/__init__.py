"""What numba lacks: a sound cache, vectors, prefetching and cheap calls."""
