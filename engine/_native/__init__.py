"""What numba lacks: a sound cache, vectors, prefetching and cheap calls. All in portable LLVM."""
