"""SIGKILLs at random moments, truncated records and a shared cache: is anything lost, or wrong?

python benchmarks/kills.py [--kills 200]

Each driver is a fork of this process, so that the kills fall in the study and not in Python's start-up.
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
from contextlib import suppress
from itertools import cycle
from pathlib import Path

import psutil

import harness
from harness.execution.cache.inventory import entries
from harness.execution.cache.store import Cache

JOBS = 2
# The answer is written in two parts, so that a kill can leave a plausible but wrong number behind.
DRIVER = """#!/bin/sh
read -r x y < in
echo "$x $y" >> "$LAUNCHES"
printf 1 > out
awk "BEGIN { printf \\"%.12f\\n\\", exp($x / 3) + ($y) ^ 2 / 9 }" > part
mv part out
"""
NORMAL = {"distribution": "normal", "mean": 1, "std": 0.5}
ANALYSES = [
    {"method": "sampling", "samples": 150, "statistics": ["mean(g)", "prob(g > 2)"]},
    {"method": "reliability", "statistics": ["quantile(g, [0.001, 0.01, 0.1, 0.9, 0.99, 0.999])"]},
]


class Study:
    def __init__(self, folder, analysis):
        folder.mkdir()
        self.folder, self.cache, self.log = folder, Cache(folder / "cache"), folder / "launches.log"
        self.log.touch()
        (folder / "in.j2").write_text("{{ x }} {{ y }}\n")
        (folder / "driver.sh").write_text(DRIVER)
        (folder / "driver.sh").chmod(0o755)
        model = {"adapter": "command", "inputs": ["in.j2"], "command": ["./driver.sh"]}
        study = {
            "variables": {"x": NORMAL, "y": NORMAL},
            "model": model | {"responses": {"g": {"file": "out"}}},
            "analysis": analysis,
            "execution": {"jobs": JOBS, "cache": "cache"},
        }
        (folder / "study.yaml").write_text(json.dumps(study))

    def run(self, out="out"):
        os.environ["LAUNCHES"] = str(self.log)
        harness.run(self.folder / "study.yaml", out=self.folder / out)

    def start(self, out="out"):
        driver = multiprocessing.get_context("fork").Process(target=self.run, args=(out,))
        driver.start()
        return driver

    def result(self, out="out"):
        result = json.loads((self.folder / out / "result.json").read_text())
        return result["statistics"], result["converged"], result["evaluations"]["total"]

    def launches(self):
        return [tuple(map(float, line.split())) for line in self.log.read_text().splitlines()]

    def records(self):
        """g by point; None for a record that is damaged or failed."""
        found = entries(self.cache, whole=True)
        return {(e.values.get("x"), e.values.get("y")): e.responses.get("g") for e in found}

    def has_processes(self):
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if process.cwd().startswith(f"{self.folder}/"):
                    return True
        return False

    def goes_quiet(self):
        deadline = time.monotonic() + 10
        while time.monotonic() < deadline:
            # Twice, since one look can miss a process that is just starting.
            if not self.has_processes() and not self.has_processes():
                return True
            time.sleep(0.01)
        return False


def kill_until_done(study, truth, seconds, chance, tally, faults):
    known, seen = {}, 0
    while True:
        driver = study.start()
        if chance.random() < 0.7:  # most kills wait for the replay to end, so that they meet launches
            while driver.is_alive() and len(study.launches()) == seen:
                time.sleep(0.002)
        driver.join(chance.uniform(0, seconds / 5))
        driver.kill()
        driver.join()
        faults["drivers that left processes behind"] += not study.goes_quiet()
        records, launches = study.records(), study.launches()[seen:]
        faults["finished evaluations lost or run again"] += len(known.keys() - records.keys())
        faults["finished evaluations lost or run again"] += sum(point in known for point in launches)
        faults["wrong or damaged records"] += sum(g is None or g != truth.get(x) for x, g in records.items())
        in_flight = sum(point not in records for point in launches)
        faults["kills that cost more than the runs in flight"] += in_flight > JOBS
        tally["runs in flight"] += in_flight
        known, seen = records, seen + len(launches)
        if driver.exitcode >= 0:
            faults["drivers that stopped on an error"] += driver.exitcode > 0
            return
        tally["kills"] += 1
        tally["kills with runs in flight"] += in_flight > 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    kills, chance, tally, faults = parser.parse_args().kills, random.Random(1), Counter(), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        names = (Path(scratch, str(number)) for number in range(10**6))
        cases = []
        for analysis in ANALYSES:
            Study(next(names), analysis).run()  # imports what the method needs
            calm, started = Study(next(names), analysis), time.monotonic()
            calm.start().join()
            cases.append((analysis, calm, time.monotonic() - started))
        for analysis, calm, seconds in cycle(cases):
            if tally["kills"] >= kills:
                break
            study = Study(next(names), analysis)
            kill_until_done(study, calm.records(), seconds, chance, tally, faults)
            faults["different results after kills"] += study.result() != calm.result()
            record = Path(study.cache.path(chance.choice(sorted(study.cache.keys()))))
            os.truncate(record, chance.randrange(record.stat().st_size))
            before = len(study.launches())
            study.run()
            faults["different results after a truncation"] += study.result() != calm.result()
            faults["truncations that did not cost one run"] += len(study.launches()) != before + 1
            tally["studies, each finished and then run with a truncated record"] += 1
        for analysis, calm, _ in cases:
            study = Study(next(names), analysis)
            for driver in [study.start(out) for out in "ab"]:
                driver.join()
            faults["different results with a shared cache"] += sum(
                study.result(out) != calm.result() for out in "ab"
            )
            faults["wrong or damaged records"] += study.records() != calm.records()
            tally["pairs of studies on one cache"] += 1
    for name, count in (*tally.items(), *faults.items()):
        print(f"| {name} | {count} |")
    sys.exit(any(faults.values()))


if __name__ == "__main__":
    main()
