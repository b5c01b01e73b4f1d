"""`find_change_points` and `examine`, which search a series for several changes."""
