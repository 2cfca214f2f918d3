"""`auto` under `optimize_for: time`, on a truss that sleeps: what stragglers cost, and what kills lose.

python benchmarks/rounds.py stragglers [--seeds 6] [--seconds 60]
python benchmarks/rounds.py kills [--kills 100]
"""

import argparse
import json
import multiprocessing
import os
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import numpy as np
from markdown_table import header, row

import harness
from harness.execution.cache.inventory import entries
from harness.execution.cache.store import Cache
from harness.execution.forked import ForkExecutor

FORK = multiprocessing.get_context("fork")
PROBABILITY = 1.527e-3
# The 23-bar truss of Blatman and Sudret (2010). Which runs are slow follows from the point alone.
MODEL = """\
import random, time

def evaluate(x):
    with open("launches.log", "a") as log:
        log.write(f"{{x['E1']!r}} {{x['P3']!r}} {{x['A2']!r}} {{x['P1']!r}}\\n")
    time.sleep({seconds} * (10 if random.Random(repr(sorted(x.items()))).random() < {slow} else 1))
    loads = [x[f"P{{i}}"] for i in range(1, 7)]
    chords = sum(c * p for c, p in zip([36, 100, 140, 140, 100, 36], loads))
    diagonals = 2**0.5 * sum(c * p for c, p in zip([2, 6, 10, 10, 6, 2], loads))
    return {{"g": 0.12 - chords / (x["E1"] * x["A1"]) - diagonals / (x["E2"] * x["A2"])}}
"""
MEANS = {"E1": 2.1e11, "E2": 2.1e11, "A1": 2e-3, "A2": 1e-3}
VARIABLES = {
    name: {"distribution": "lognormal", "mean": mean, "cov": 0.1} for name, mean in MEANS.items()
} | {f"P{i}": {"distribution": "gumbel", "mean": 5e4, "cov": 0.15} for i in range(1, 7)}


def write_study(folder, seed, seconds, slow):
    folder.mkdir()
    (folder / "launches.log").touch()
    (folder / "model.py").write_text(MODEL.format(seconds=seconds, slow=slow))
    study = {
        "seed": seed,
        "variables": VARIABLES,
        "model": {"adapter": "python", "function": "model.py:evaluate", "responses": ["g"]},
        "analysis": {"statistics": ["prob(g <= 0)"]},
        "execution": {"jobs": 32, "optimize_for": "time"},
    }
    (folder / "study.yaml").write_text(json.dumps(study))
    return folder / "study.yaml"


def timed(study):
    """Run the study, and note its wall time and the part of it in which it waited for runs."""
    collect, waits, started = ForkExecutor.collect, [], time.monotonic()

    def timed_collect(*arguments):
        before = time.monotonic()
        record = collect(*arguments)
        waits.append(time.monotonic() - before)
        return record

    with patch.object(ForkExecutor, "collect", timed_collect):
        harness.run(study)
    study.with_name("seconds").write_text(f"{time.monotonic() - started} {sum(waits)}")


def stragglers(scratch, seeds, seconds):
    kinds = {
        label: [write_study(scratch / f"{slow}-{seed}", seed, seconds, slow) for seed in range(seeds)]
        for label, slow in (("as long", 0), ("ten times as long", 0.05))
    }
    drivers = [FORK.Process(target=timed, args=(study,)) for studies in kinds.values() for study in studies]
    for driver in reversed(drivers):
        driver.start()
        time.sleep(seconds / 4)  # so that the studies seldom compute at the same moment
    for driver in drivers:
        driver.join()
    header("one run in twenty takes", "rounds", "runs", "slots used", "largest error", "wall time", "waiting")
    means = []
    for label, studies in kinds.items():
        results = [harness.load_result(study.with_suffix(".out")) for study in studies]
        assert all(result.converged for result in results)
        times = np.array([np.loadtxt(study.with_name("seconds")) for study in studies]) / seconds
        means.append(times.mean(axis=0))
        row(
            label,
            f"{np.mean([result.execution.rounds for result in results]):.1f}",
            f"{np.mean([result.evaluations.total for result in results]):.0f}",
            f"{np.mean([result.execution.utilization for result in results]):.0%}",
            f"{max(abs(result.statistics[0].value / PROBABILITY - 1) for result in results):.1%}",
            *(f"{column.mean():.1f} ({column.min():.1f} to {column.max():.1f})" for column in times.T),
        )
    row("ratio", "", "", "", "", *(f"{ratio:.2f}" for ratio in means[1] / means[0]))


def kill_until_done(study, chance, tally, faults):
    """Each kill comes a random while after the replay has ended and new runs have started."""
    log, cache = study.with_name("launches.log"), Cache(study.with_suffix(".out") / "cache")
    finished, seen, longest = set(), 0, 0.5
    while True:
        driver = FORK.Process(target=harness.run, args=(study,))
        driver.start()
        while driver.is_alive() and len(log.read_text().splitlines()) == seen:
            time.sleep(0.01)
        driver.join(chance.uniform(0, longest))
        driver.kill()
        driver.join()
        time.sleep(0.3)  # for the workers to follow their driver
        launches = log.read_text().splitlines()[seen:]
        faults["finished runs that were made again"] += sum(line in finished for line in launches)
        records = list(entries(cache, whole=True))
        faults["damaged records"] += sum(record.state != "ok" for record in records)
        stored = {" ".join(repr(r.values[name]) for name in ("E1", "P3", "A2", "P1")) for r in records}
        faults["finished runs that left the cache"] += len(finished - stored)
        longest = 0.5 if stored != finished else 2 * longest  # or a straggler that is needed never ends
        finished, seen = stored, seen + len(launches)
        if driver.exitcode >= 0:
            faults["drivers that stopped on an error"] += driver.exitcode > 0
            return len(records)
        tally["kills"] += 1
        tally["kills with runs in flight"] += any(line not in stored for line in launches)


def kills(scratch, count):
    chance, tally, faults = random.Random(1), Counter(), Counter()
    while tally["kills"] < count:
        study = write_study(scratch / str(tally["studies"]), tally["studies"], 0.3, 0.05)
        records = kill_until_done(study, chance, tally, faults)
        result, again = harness.load_result(study.with_suffix(".out")), harness.run(study)
        faults["finished runs that the resumed study did not ask for"] += records - result.evaluations.total
        is_same = again.statistics[0].value == result.statistics[0].value and not again.evaluations.new
        faults["studies whose replay differed, or made a run"] += not is_same
        rounds = study.with_suffix(".out").joinpath("arrivals.jsonl").read_text().strip().splitlines()
        tally["rounds that went on without a run"] += sum(bool(json.loads(line)["late"]) for line in rounds)
        tally["studies"] += 1
    header("", "count")
    for name, number in (*tally.items(), *faults.items()):
        row(name, number)
    sys.exit(any(faults.values()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["stragglers", "kills"])
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--kills", type=int, default=100)
    arguments = parser.parse_args()
    os.environ["HARNESS_PLOTS"] = "0"
    with tempfile.TemporaryDirectory() as name:
        harness.run(write_study(Path(name, "warm"), 1, 0, 0))  # imports what the method needs
        if arguments.what == "kills":
            kills(Path(name), arguments.kills)
        else:
            stragglers(Path(name), arguments.seeds, arguments.seconds)
