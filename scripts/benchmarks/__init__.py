"""The measures behind docs/performance.md. Each is a function that returns a dict of figures."""
