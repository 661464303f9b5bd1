"""One module for each table, in the order of their names. `catalogue` finds them by itself."""
