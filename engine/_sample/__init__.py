"""The sample of RR sets: a function of the graph, kept in shards and repaired arc by arc."""
