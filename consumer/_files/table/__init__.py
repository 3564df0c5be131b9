"""Edge lists and tables: finding their layout, then reading them by the column."""
