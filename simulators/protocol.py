"""What passes between the driver and a warm worker, a line each way for every run.

The driver writes {"folder": ..., "log": ...} to the worker's standard input. The worker answers on
standard output with REPLY and {"status": ..., "orderly": ...}; after an answer that is not orderly
it takes no more runs. Any other output, such as MPI's at start-up, belongs in the run's log.
"""

REPLY = b"\x1eworker reply 1: "
