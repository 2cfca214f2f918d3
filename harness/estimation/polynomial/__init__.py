"""What `pce` and `collocation` share: a surrogate's coordinates, its statistics, its errors and its file."""
