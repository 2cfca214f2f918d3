"""From `execution` to a batch script, with no scheduler at hand."""

import shlex
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support.cli import harness as command
from support.wrapping import X, refusal_of, write, write_study

import harness
from harness.execution.cluster.allocation import divide, expand_counts
from harness.execution.cluster.scripts import JobResources, render_script, resources_for
from harness.execution.cluster_options import ClusterOptions
from harness.execution.options import ExecutionOptions
from harness.study import load_study
from harness.study.examples import write_example

MODEL = {"command": ["echo", "{{ x }}"], "responses": {"g": {"file": "run.stdout", "regex": r"(\S+)"}}}
ANALYSIS = {"method": "sampling", "samples": 4, "statistics": ["mean(g)"]}
CLUSTER = {"partition": "long", "account": "a b", "walltime": "1-02:03:04", "memory": "8G", "threads": 2}


def study_with(folder, model=MODEL, **execution):
    return write_study(folder, model, analysis=ANALYSIS, execution=execution)


def directives(script, mark):
    return [shlex.split(line)[1:] for line in script.splitlines() if line.startswith(mark)]


def test_dry_run_prints_the_script_and_leaves_no_trace(tmp_path):
    cluster = CLUSTER | {
        "ranks": 4,
        "nodes": 2,
        "setup": ["module load gcc"],
        "options": ["--qos=low", "-C x&y"],
    }
    study = study_with(tmp_path, jobs=3, launcher="srun --mpi=pmix", cluster=cluster)
    script = command("submit", study, "--dry-run").stdout
    asked = {" ".join(words) for words in directives(script, "#SBATCH")}
    assert asked >= {"--time=26:03:04", "--partition=long", "--account=a b", "--nodes=2", "--ntasks=12"}
    assert asked >= {"--cpus-per-task=2", "--mem-per-cpu=1024M", "--qos=low", "-C x&y"}
    assert (
        script.index("OMP_NUM_THREADS=2")
        < script.index("\nmodule load gcc\n")
        < script.index("harness submit")
    )
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]


def script_for(scheduler, tmp_path, words=("true",), **more):
    execution = ExecutionOptions.model_validate({"cluster": CLUSTER | {"scheduler": scheduler} | more})
    return render_script(
        execution.cluster, resources_for(execution, 4, 1), "name", words, tmp_path, tmp_path / "log"
    )


def test_the_script_for_pbs(tmp_path):
    found = directives(script_for("pbs", tmp_path, nodes=2, options=["-l place=scatter"]), "#PBS")
    select = "select=2:ncpus=4:mpiprocs=2:ompthreads=2:mem=4096mb"
    for words in (["-N", "name"], ["-q", "long"], ["-A", "a b"], ["-l", "walltime=26:03:04"], ["-l", select]):
        assert words in found
    assert found[-1] == ["-l", "place=scatter"]


def test_the_script_for_lsf(tmp_path):
    found = directives(script_for("lsf", tmp_path, nodes=2, options=['-R "select[mem > 4]"', "-x"]), "#BSUB")
    for words in (["-J", "name"], ["-q", "long"], ["-P", "a b"], ["-W", "1564"], ["-n", "8"]):
        assert words in found
    assert ["-R", "span[ptile=4]"] in found and ["-R", "rusage[mem=4096MB/host]"] in found
    assert found[-2:] == [["-R", "select[mem > 4]"], ["-x"]]


@given(st.text("a '\"$`\\;#\n*(){}%é", min_size=1, max_size=12), st.sampled_from(["slurm", "pbs", "lsf"]))
def test_any_path_and_argument_reach_the_job_as_text(tmp_path_factory, text, scheduler):
    folder = tmp_path_factory.mktemp("job") / text
    folder.mkdir()
    script = script_for(scheduler, folder, ["sh", "-c", 'printf "%s|%s" "$0" "$PWD"', text])
    subprocess.run(["bash", "-c", script], check=True)
    assert (folder / "log").read_text() == f"{text}|{folder}"


@pytest.mark.parametrize(
    ("execution", "at_once", "shape"),
    [
        ({}, 3, JobResources(3, 4, None)),
        ({"launcher": "srun"}, 3, JobResources(12, 1, None)),
        ({"cluster": {"nodes": 2, "memory": "1G"}}, 1, JobResources(4, 1, 256)),
        ({"cluster": {"nodes": 2}}, None, JobResources(None, 1, None)),
        ({}, None, JobResources(4, 1, None)),
    ],
)
def test_a_job_has_the_cores_of_its_evaluations(execution, at_once, shape):
    assert resources_for(ExecutionOptions.model_validate(execution), 4, at_once) == shape


@given(
    st.lists(st.integers(1, 40), min_size=1, max_size=6), st.integers(1, 9), st.integers(1, 4), st.booleans()
)
def test_slots_never_oversubscribe_a_node_and_leave_no_room(counts, ranks, threads, may_span):
    cores = {f"n{index}": count for index, count in enumerate(counts)}
    slots = divide(cores, ranks, threads, may_span=may_span)
    used = Counter(node for slot in slots for node in slot)
    free = [(count - used[node] * threads) // threads for node, count in cores.items()]
    assert min(free) >= 0 and (sum if may_span else max)(free) < ranks
    assert all(len(slot) == ranks and (may_span or len(set(slot)) == 1) for slot in slots)


def test_slurms_counts_are_expanded():
    assert expand_counts("72(x2),36,4(x3)") == [72, 72, 36, 4, 4, 4]


@pytest.mark.parametrize(
    ("text", "seconds"), [("90m", 5400), ("1.5h", 5400), ("48:00:00", 172800), ("2d", 172800)]
)
def test_wall_times(text, seconds):
    assert ClusterOptions(walltime=text).seconds == seconds


@pytest.mark.parametrize(
    ("cluster", "words"),
    [
        ({"walltime": 60}, "Give its unit"),
        ({"walltime": "10:00"}, "Give its unit"),
        ({"memory": 4000}, "Give its unit"),
        ({"partition": "a\n#SBATCH --x"}, "line break"),
        ({"options": ["--qos=a\nrm x"]}, "not one option"),
        ({"options": ["qos=a"]}, "not one option"),
        ({"options": ["--qos=a --gres=gpu:1"]}, "several options"),
        ({"options": ["--array=1-4"]}, "could not follow"),
        ({"options": ["-t10"]}, "give `walltime`"),
        ({"walltme": "1h"}, "Did you mean 'walltime'"),
    ],
)
def test_a_bad_request_is_refused_with_its_line(tmp_path, cluster, words):
    message = refusal_of(study_with(tmp_path, cluster=cluster))
    assert words in message and "study.yaml:" in message and "execution.cluster" in message


def test_ranks_replace_the_models_on_the_cluster_alone(tmp_path):
    steps = [{"command": ["true"]}, {"command": ["true"], "ranks": 2}]
    study = study_with(tmp_path, {"steps": steps, "responses": MODEL["responses"]}, cluster={"ranks": 8})
    for executor, ranks in (("local", [1, 2]), ("batch", [1, 8])):
        adapter = load_study(study, {"execution.executor": executor}).adapter
        assert [step.ranks for step in adapter.prepare({"x": 1.0}).steps] == ranks


def test_what_cannot_run_on_a_cluster_is_refused_before_any_launch(tmp_path, monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    model = {"adapter": "python", "function": lambda x: {"g": 0}, "responses": ["g"]}
    called = {"variables": X, "model": model, "analysis": ANALYSIS, "execution": {"executor": "batch"}}
    for study, out, words in [
        (called, tmp_path / "out", "Put it in a file"),
        (called, None, "needs an output folder"),
        (study_with(tmp_path / "a", executor="steps"), None, "only inside a Slurm job"),
        (study_with(tmp_path / "b", executor="batch", cluster={"nodes": 2}), None, "cannot use 2 nodes"),
        (
            study_with(tmp_path / "c", executor="batch", cluster={"scheduler": "lsf"}),
            None,
            "bsub is not on|`hpc`",
        ),
    ]:
        with pytest.raises(harness.InputError, match=words):
            harness.run(study, out=out)


def test_without_psij_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "psij", None)
    monkeypatch.delitem(sys.modules, "harness.execution.cluster.psij_scheduler", raising=False)
    with pytest.raises(harness.InputError, match=r"reliability-harness\[hpc\]"):
        harness.run(study_with(tmp_path, executor="batch"))


PROFILE = "executor: batch\njobs: 50\ncluster:\n  account: 0042\n  walltime: 4h\n"


@pytest.mark.parametrize("place", ["study/sites", "config/harness/sites", "shared"])
def test_a_site_profile_gives_what_the_study_leaves_out(tmp_path, monkeypatch, place):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.setenv("HARNESS_SITES", str(tmp_path / "shared"))
    write(tmp_path / place, {"big.yaml": PROFILE.replace("\n", "\r\n").encode("utf-16")})
    study = study_with(tmp_path / "study", cluster={"walltime": "1h"})
    assert load_study(study).execution.executor == "local"
    for name in ("big", f"../{place}/big.yaml"):
        found = load_study(study, {"execution.site": name}).execution
        assert (found.executor, found.jobs, found.cluster.account, found.cluster.seconds) == (
            "batch",
            50,
            "0042",
            3600,
        )


@pytest.mark.parametrize(
    ("name", "profile", "words"),
    [
        ("bgi", PROFILE, "Did you mean 'big'"),
        ("big", PROFILE.replace("4h", "4"), "big.yaml:5: cluster.walltime"),
        ("big", "execution: {jobs: 2}", "big.yaml:1: execution: remove this line"),
        ("big", "", "holds the keys of `execution`"),
    ],
)
def test_a_fault_of_a_profile_is_placed_in_its_file(tmp_path, name, profile, words):
    write(tmp_path, {"sites/big.yaml": profile})
    assert words in refusal_of(study_with(tmp_path, site=name))


@pytest.mark.calculix
@pytest.mark.parametrize(("model", "threads"), [({}, 2), ({"threads": 1}, 1)])
def test_calculix_uses_the_reserved_cores_and_shares_the_cache_with_a_laptop(
    tmp_path, monkeypatch, model, threads
):
    write_example("calculix-cantilever", tmp_path / "beam")
    monkeypatch.chdir(tmp_path / "beam")
    study = yaml.safe_load(Path("study.yaml").read_text())
    study["model"] |= model
    in_a_job = {"executor": "steps", "keep": "all", "cluster": {"scheduler": "pbs", "threads": 2}}
    harness.evaluate(study | {"execution": in_a_job}, out="out")
    harness.evaluate(study | {"execution": {"keep": "all"}}, out="out")
    (log,) = Path("out").glob("runs/*/run.stdout")
    assert f"Using up to {threads} cpu(s) for the stress" in log.read_text()
