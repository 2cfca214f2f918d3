"""Active learning of a Gaussian-process surrogate, for `auto` and `egra`."""
