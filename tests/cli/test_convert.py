"""Dakota inputs, under the real Dakota and as the studies that they are converted to."""

import random
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.cli import harness as command
from support.wrapping import write

import harness
from harness.cli.converting.conversion import convert_input
from harness.errors import InputError
from harness.study import load_study

RESPONSE = "responses response_functions 1 descriptors 'g' no_gradients no_hessians\n"
FORK = "interface fork analysis_drivers 'driver.sh'\n"
NORMAL = "variables normal_uncertain 2 means 10 4 std_deviations 2 1 descriptors 'R' 'S'\n"


def driver(*formulas):
    """A script that logs its variables, and gives formulas of v[label]."""
    prints = "; ".join(f'printf "%.15e\\n", {formula}' for formula in formulas)
    return f"""#!/bin/sh
        awk 'NR == 1 {{ n = $1 }}
             NR > 1 && NR <= n + 1 {{ v[$2] = $1; seen = seen $2 "=" $1 " " }}
             END {{ print seen >> ENVIRON["SEEN"]; {prints} }}' "$1" > "$2"
        """


class Both:
    """One input in a folder, for Dakota and for us."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.log = folder, folder.parent / f"{folder.name}.seen"
        monkeypatch.setenv("SEEN", str(self.log))
        monkeypatch.setenv("HARNESS_PLOTS", "0")

    def write(self, text, *formulas, files=()):
        write(self.folder, {"driver.sh": driver(*formulas or ["1"]), "dakota.in": text, **dict(files)})
        return self

    def convert(self):
        converted = convert_input(self.folder / "dakota.in")
        write(self.folder, {"study.yaml": converted.text(), **converted.tables})
        return converted

    def ours(self):
        self.convert()
        return harness.run(self.folder / "study.yaml")

    def dakota(self):
        program = [Path(sys.executable).with_name("dakota"), "-i", "dakota.in"]
        done = subprocess.run(program, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-500:] + done.stderr
        return done.stdout

    def seen(self):
        """The runs since the last call: (label, value) pairs, in the order of the parameters file."""
        runs = [[pair.split("=") for pair in line.split()] for line in self.log.read_text().splitlines()]
        self.log.unlink()
        return [
            tuple((label, text if "." not in text else round(float(text), 9)) for label, text in run)
            for run in runs
        ]


@pytest.fixture
def both(tmp_path, monkeypatch):
    return Both(tmp_path, monkeypatch)


def numbers_after(marker, listing, count):
    text = listing.rpartition(marker)[2]
    return [float(word) for word in re.findall(r"-?\d\.\d+e[-+]\d+", text)[:count]]


MIXED = """variables
  continuous_state 1 lower_bounds 2 upper_bounds 4
  normal_uncertain 1 means 10 std_deviations 1 descriptors 'load-1'
  discrete_design_set integer 1 elements 1 5 7 string 1 elements 'coarse' 'fine'
  discrete_design_range 1 lower_bounds 1 upper_bounds 5
  continuous_design 1 lower_bounds -3 upper_bounds 5
"""
PLAIN = "variables continuous_design 2 initial_point 0.3 2 lower_bounds 0 1 upper_bounds 1 3\n"


@pytest.mark.dakota
@pytest.mark.parametrize(
    ("method", "variables"),
    [
        ("list_parameter_study list_of_points 0.5 2 2 0 9 3  1.5 4 0 1 11 2.5", MIXED),
        ("vector_parameter_study step_vector 0.5 1 0 1 -1 0.25 num_steps 1", MIXED),
        ("centered_parameter_study step_vector 6*1 steps_per_variable 1 2 1 0 1 0", MIXED),
        ("multidim_parameter_study partitions 1 0 2 0 1 0", MIXED),
        ("vector_parameter_study final_point 1 3 num_steps 3", PLAIN),
        ("centered_parameter_study step_vector 0.1 0.5 steps_per_variable 3", PLAIN),
        ("centered_parameter_study step_vector 2*0 steps_per_variable 0", PLAIN),
        ("list_parameter_study import_points_file 'points.dat' custom_annotated eval_id", PLAIN),
        ("dace box_behnken", "variables continuous_design 3 lower_bounds 3*0 upper_bounds 1:3\n"),
    ],
)
def test_a_parameter_study_runs_the_points_of_dakota(both, method, variables):
    both.write(f"method {method}\n{variables}{RESPONSE}{FORK}", files={"points.dat": "1 0.5 2\n2 0.25 3\n"})
    both.dakota()
    theirs = both.seen()
    both.ours()
    assert set(both.seen()) == set(theirs)


EVERY_KIND = """variables
  normal_uncertain 1 means 1 std_deviations 2 lower_bounds 0
  lognormal_uncertain 1 means 3 error_factors 1.8
  uniform_uncertain 1 lower_bounds -1 upper_bounds 2
  loguniform_uncertain 1 lower_bounds 1 upper_bounds 9
  triangular_uncertain 1 modes 1 lower_bounds 0 upper_bounds 5
  exponential_uncertain 1 betas 2.5
  beta_uncertain 1 alphas 2 betas 5 lower_bounds 1 upper_bounds 3
  gamma_uncertain 1 alphas 3 betas 0.5
  gumbel_uncertain 1 alphas 4 betas 2
  frechet_uncertain 1 alphas 8 betas 2
  weibull_uncertain 1 alphas 3 betas 2
  histogram_bin_uncertain 1 abscissas 0 1 4 counts 1 2 0
  poisson_uncertain 1 lambdas 3
  binomial_uncertain 1 probability_per_trial 0.3 num_trials 8
  negative_binomial_uncertain 1 probability_per_trial 0.4 num_trials 3
  geometric_uncertain 1 probability_per_trial 0.3
  hypergeometric_uncertain 1 total_population 20 selected_population 9 num_drawn 7
  histogram_point_uncertain integer 1 abscissas 1 4 counts 1 3 real 1 abscissas 0.5 2 counts 3 1
"""


@pytest.mark.dakota
def test_each_distribution_is_the_one_that_dakota_samples(both):
    text = f"method sampling samples 2000 seed 1\n{EVERY_KIND}{RESPONSE}{FORK}"
    both.write(f"environment pre_run output 'sample.dat'\n{text}").dakota()
    header, *rows = (line.split()[2:] for line in (both.folder / "sample.dat").read_text().splitlines())
    both.convert()
    study = load_study(both.folder)
    assert list(study.adapter.options.order) == header[:19]
    marginals = dict(
        zip(study.variables.names, study.variables.transform(np.empty(0)).marginals, strict=True)
    )
    for name, column in zip(header, np.array(rows, dtype=float).T, strict=False):
        assert marginals[name].mean == pytest.approx(column.mean(), abs=0.03 * column.std()), name
        assert marginals[name].std == pytest.approx(column.std(), rel=0.04), name


@pytest.mark.dakota
@pytest.mark.parametrize("side", ["cumulative", "complementary"])
@pytest.mark.parametrize("search", ["", "mpp_search x_taylor_mpp"])
def test_local_reliability_gives_dakotas_table(both, side, search):
    text = f"""method local_reliability {search} distribution {side}
        response_levels 1.5 probability_levels 0.1 reliability_levels 2
        variables normal_uncertain 1 means 4 std_deviations 1 descriptors 'S'
          lognormal_uncertain 1 means 10 std_deviations 2 descriptors 'R'
        responses response_functions 1 descriptors 'g' numerical_gradients fd_step_size 1e-6 no_hessians
        {FORK}"""
    table = numbers_after("General Rel Index", both.write(text, 'v["R"] - v["S"]').dakota(), 12)
    ours = [estimate.value for estimate in both.ours().statistics[2:]]
    assert ours == pytest.approx([table[1], table[4], table[8]], rel=5e-3)


@pytest.mark.dakota
def test_polynomial_chaos_gives_dakotas_moments_and_indices(both):
    text = f"method polynomial_chaos quadrature_order 3 variance_based_decomp\n{NORMAL}{RESPONSE}{FORK}"
    listing = both.write(text, 'v["R"] * v["S"]').dakota()
    main, total = np.reshape(numbers_after("Sobol' indices", listing, 4), (2, 2)).T
    theirs = [*numbers_after("expansion:", listing, 2), *main, *total]
    assert [estimate.value for estimate in both.ours().statistics] == pytest.approx(theirs, rel=1e-6)


@pytest.mark.dakota
def test_an_optimiser_finds_dakotas_optimum(both):
    text = f"""method conmin_mfd convergence_tolerance 1e-8
        variables continuous_design 2 initial_point 1 1 lower_bounds 0 0 upper_bounds 5 5 descriptors 'a' 'b'
          linear_inequality_constraint_matrix 1 2 linear_inequality_upper_bounds 5
        responses objective_functions 1 sense 'max' nonlinear_inequality_constraints 1
          numerical_gradients fd_step_size 1e-6 no_hessians
        {FORK} deactivate active_set_vector"""
    theirs = numbers_after("Best parameters", both.write(text, 'v["a"] * v["b"]', 'v["a"]^2 - 4').dakota(), 2)
    assert list(both.ours().design.values()) == pytest.approx(theirs, rel=5e-3)


@pytest.mark.dakota
def test_least_squares_finds_dakotas_estimates(both):
    text = f"""method nl2sol
        variables continuous_design 2 initial_point 1 1 descriptors 'a' 'b' continuous_state 1 descriptors 't'
        responses calibration_terms 1 numerical_gradients fd_step_size 1e-6 no_hessians
          calibration_data_file 'data' freeform num_experiments 4 num_config_variables 1
          variance_type 'scalar'
        {FORK}"""
    data = {"data": "0 2.1 0.01\n1 3.0 0.04\n2 5.6 0.25\n3 8.5 0.01\n"}
    listing = both.write(text, 'v["a"] * exp(v["b"] * v["t"] / 2)', files=data).dakota()
    result = both.ours()
    ours = [result[f"estimate({name})"].value for name in "ab"]
    assert ours == pytest.approx(numbers_after("Best parameters", listing, 2), rel=1e-3)


NESTED = f"""
environment top_method_pointer 'outer'
method id_method 'outer' model_pointer 'design' conmin_mfd
model id_model 'design' nested sub_method_pointer 'inner' variables_pointer 'd' responses_pointer 'goals'
  primary_variable_mapping 'R' '' secondary_variable_mapping 'mean' ''
  primary_response_mapping 1 0 0 0 0  secondary_response_mapping 0 0 0 0 1
variables id_variables 'd'
  continuous_design 2 initial_point 12 2 lower_bounds 5 1 upper_bounds 20 3 descriptors 'm' 'area'
responses id_responses 'goals' objective_functions 1
  nonlinear_inequality_constraints 1 lower_bounds 3 upper_bounds 1e50
  numerical_gradients fd_step_size 1e-4 no_hessians
method id_method 'inner' model_pointer 'beam' local_reliability
  response_levels 0 num_response_levels 0 1 compute reliabilities
model id_model 'beam' single variables_pointer 'x' responses_pointer 'outputs'
variables id_variables 'x' continuous_design 1 descriptors 'area'
  normal_uncertain 2 means 10 14 std_deviations 1 2 descriptors 'R' 'S'
responses id_responses 'outputs' response_functions 2 descriptors 'cost' 'g'
  numerical_gradients fd_step_size 1e-6 no_hessians
{FORK}"""


@pytest.mark.dakota
def test_design_under_uncertainty_finds_dakotas_optimum(both):
    listing = both.write(NESTED, 'v["R"] + 5 * v["area"]', 'v["area"] * v["R"] - v["S"]').dakota()
    result = both.ours()
    assert result.objective == pytest.approx(
        numbers_after("Best objective function", listing, 1)[0], rel=3e-3
    )
    assert list(result.design.values()) == pytest.approx(
        numbers_after("Best parameters", listing, 2), rel=0.05
    )


@pytest.mark.dakota
def test_several_drivers_tags_and_linked_files_work_as_under_dakota(both):
    text = f"""method list_parameter_study list_of_points 0.5 2\n{PLAIN}{RESPONSE}
        interface system analysis_drivers 'driver.sh' 'gain.sh {{RESULTS}} > log' input_filter 'true'
          parameters_file 'in' results_file 'out' file_tag
          work_directory named 'runs/run' directory_tag link_files 'parts/*'"""
    files = {"parts/gain.sh": "#!/bin/sh\ncat ../../offset > $1\n", "offset": "30\n"}
    both.write(text, 'v["cdv_1"] * v["cdv_2"]', files=files)
    assert numbers_after("Active response data", both.dakota(), 1) == [31]
    assert both.ours()["least(g)"].value == 31


def test_the_data_that_a_driver_names_come_along_but_not_its_old_outputs(both):
    files = {
        "driver.sh": "#!/bin/sh\ndprepro $1 deck.template deck\n./solve\ncat solve.out > $2\n",
        "solve": "#!/bin/sh\nawk '{ print 2 * $1 }' deck > solve.out\n",
        "deck.template": "{R = 1}",
        "deck": "1",
        "solve.out": "2",
    }
    converted = both.write(f"method sampling samples 9\n{NORMAL}{RESPONSE}{FORK}", files=files).convert()
    assert converted.data["model"]["files"] == ["deck.template"]
    assert harness.evaluate(both.folder).responses == {"g": 20}


IN_FULL = """method sampling samples 30 sample_type random response_levels 1 2 3 distribution complementary
  variables normal_uncertain 2 means 4 4 std_deviations 1 0.5 descriptors 'a' 'b'
  responses response_functions 1 descriptors 'g' no_gradients no_hessians
  interface fork analysis_drivers 'driver.sh' parameters_file 'p#1' asynchronous evaluation_concurrency 2"""


def test_spelling_and_punctuation_change_nothing(both):
    expected, rng = both.write(IN_FULL).convert().data, random.Random(0)
    assert expected["analysis"]["statistics"][2:] == ["prob(g > 1)", "prob(g > 2)", "prob(g > 3)"]
    others = {
        "1 2 3": "1:3",
        "4 4": "2*4.0",
        "0.5": "5d-1",
        "normal_uncertain": "normal",
        "means": "nuv_means",
    }
    others |= {"descriptors": "desc", "std_deviations": "std_dev", "response_levels": "response_lev"}
    others |= {"analysis_drivers": "analysis_driver", "asynchronous": "asynch", "'g'": '"g"'}
    others |= {"sampling": "nond_sampling", "response_functions": "num_response_func", "fork": "FORK"}
    for _ in range(40):
        text = IN_FULL
        for word, other in others.items():
            text = text.replace(word, rng.choice([word, other]))
        gaps = [" ", " = ", ", ", "\t", "\r\n", " # a 'remark\n", " \\\n"]
        text = "".join(word + rng.choice(gaps) for word in text.split())
        encoded = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        assert both.write(encoded).convert().data == expected, text


def test_damaged_inputs_are_converted_or_refused_with_a_line(both):
    rng = random.Random(1)
    for _ in range(300):
        words = rng.choice(
            [IN_FULL, NESTED, f"method multidim_parameter_study partitions 1 {MIXED}{RESPONSE}{FORK}"]
        ).split(" ")
        words[rng.randrange(len(words))] = rng.choice(
            ["", "0", "-1", "'x'", "1e400", "2.5", rng.choice(words)]
        )
        try:
            both.write(" ".join(words)).convert()
        except InputError as error:
            assert re.search(r"dakota\.in:\d+$", error.place), error


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"method moga\n{PLAIN}{RESPONSE}{FORK}", ":1: moga has no counterpart"),
        (f"method\nsamplng\n{NORMAL}{RESPONSE}{FORK}", ":2: 'samplng' .* Did you mean 'sampling'"),
        (f"method local_reliability\n{NORMAL}{RESPONSE}interface direct", ":4: a direct interface"),
        (f"method local_reliability\n{NORMAL}\nlower_bonds 0 0\n{RESPONSE}{FORK}", ":4: .*'lower_bounds'"),
        (f"method local_reliability\n{NORMAL.replace('10 4', '10')}{RESPONSE}{FORK}", ":2: means has 1"),
        (f"method local_reliability\n{NORMAL.replace('2 1', '2 -1')}{RESPONSE}{FORK}", ":2: S.std"),
        (f"method local_reliability model_pointer 'm'\n{NORMAL}{RESPONSE}{FORK}", ":1: no model block"),
        (f"method sampling\nsamples {{n}}\n{NORMAL}{RESPONSE}{FORK}", ":2: this is a template"),
    ],
)
def test_what_cannot_be_converted_is_refused_with_its_line(both, text, message):
    with pytest.raises(InputError, match=f"dakota.in{message}"):
        both.write(text).convert()


def test_epistemic_variables_round_random_ones(both):
    text = NESTED.replace("conmin_mfd", "global_interval_est ego").replace(
        "continuous_design 2 initial_point 12 2", "continuous_interval_uncertain 2"
    )
    data = both.write(text.replace("'R' ''", "'R' 'area'")).convert().data
    assert data["variables"]["m"] == {"interval": [5, 20]} and data["variables"]["R"]["mean"] == "m"
    assert data["analysis"]["statistics"] == ["mean(cost)", "beta(g <= 0)"]


def test_a_design_variable_may_move_a_uniform_one(both):
    text = NESTED.replace(
        "normal_uncertain 2 means 10 14 std_deviations 1 2", "uniform 2 lower 9 1 upper 12 2"
    )
    both.write(text.replace("'mean'", "'location'")).convert()
    variables = load_study(both.folder).variables
    assert variables.transform(variables.start).marginals[0].support == (10.5, 13.5)


def test_a_surrogate_of_a_table_becomes_prior_runs(both):
    text = f"""method sampling samples 10000
        model surrogate global gaussian_process surfpack import_build_points_file 'old.dat' freeform
        {NORMAL}{RESPONSE}"""
    both.write(text, files={"old.dat": "10 4 6\n11 3 8\n"}).convert()
    study = load_study(both.folder)
    assert study.analysis["method"] == "auto" and study.prior_runs[0].response("g").tolist() == [6, 8]


def test_the_command_names_what_it_leaves_out_and_overwrites_nothing(both):
    both.write(f"method sampling samples 500\n  backfill\n{NORMAL}{RESPONSE}{FORK}")
    done = command("convert", both.folder / "dakota.in")
    assert "dakota.in:2: not carried over: backfill" in done.stdout and "`method: auto`" in done.stdout
    assert "# line 2: not carried over: backfill" in (both.folder / "study.yaml").read_text()
    assert "exists already" in command("convert", both.folder / "dakota.in", status=2).stderr
