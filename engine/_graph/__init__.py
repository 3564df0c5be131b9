"""The dynamic graph: ids, exact weights, the sliding window, and the layout that walks read."""
