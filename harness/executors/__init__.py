"""Where runs are performed: child processes, run folders, and the pools that run several at once."""
