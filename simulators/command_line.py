"""The arguments of launch.py."""

import argparse
import sys
from pathlib import Path

from . import PROGRAMS
from .errors import SimulationError
from .runtime import load_dolfinx


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="launch.py", description="Run a DOLFINx simulator in the current folder."
    )
    parser.add_argument("simulator", help=f"{', '.join(PROGRAMS)}, or the path of a Python script")
    parser.add_argument("--serve", action="store_true", help="take run folders from standard input")
    parser.add_argument("--ranks", type=int, help="fail unless MPI starts this many ranks together")
    parser.add_argument("--no-gradients", action="store_true", help="whatever the deck says")
    parser.add_argument("--error-gradients", action="store_true", help="whatever the deck says")
    parser.add_argument("--rendered", help="run this file of the run folder in the place of the script")
    options = parser.parse_args(arguments)
    if options.simulator not in PROGRAMS and not Path(options.simulator).is_file():
        parser.error(f"{options.simulator} is neither a file nor one of: {', '.join(PROGRAMS)}")
    try:
        load_dolfinx(options.ranks)
    except SimulationError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.status

    from .job import Job, exit_status
    from .worker import serve

    simulator = options.simulator
    job = Job(
        simulator if simulator in PROGRAMS else Path(simulator).resolve(),
        gradients=not options.no_gradients,
        error_gradients=options.error_gradients and simulator in PROGRAMS and PROGRAMS[simulator].adaptive,
        rendered=options.rendered,
    )
    return serve(job) if options.serve else exit_status(job.run())
