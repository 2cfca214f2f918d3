"""`method: form` and `method: sorm`."""

import pytest
from support.designs import DESIGNS
from support.reliability_problems import PROBLEMS

import harness

COLUMN = PROBLEMS["short_column_at_optimum"]


@pytest.mark.parametrize(
    ("options", "reference"),
    [
        ({"method": "form"}, "first_order"),
        ({"method": "form", "approximation": "none", "search": "hlrf"}, "first_order"),
        ({"method": "sorm"}, "hohenbichler_rackwitz"),
        ({"method": "sorm", "integration": "breitung"}, "breitung"),
    ],
    ids=str,
)
def test_each_gives_the_probability_of_its_formula(options, reference):
    result = harness.run(COLUMN.study(["prob(g <= 0)"], **options))
    assert result.converged and result.method == options["method"]
    assert result.statistics[0].value == pytest.approx(getattr(COLUMN.levels[0], reference), rel=5e-4)


@pytest.mark.parametrize(("using", "area"), [("form", 216.712), ("sorm", 216.205)])
def test_each_serves_a_design(using, area):
    """The areas are the published first-order optimum, and the true one by quadrature."""
    problem = DESIGNS["short column"]
    result = harness.run(problem.study(problem.model(gradients=True), using=using))
    assert result.converged
    assert result.objective == pytest.approx(area, abs=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "form", "integration": "hong"},
        {"method": "form", "approximation": "mean_value"},
        {"method": "sorm", "integration": "first_order"},
        {"method": "sorm", "approximation": "amv"},
    ],
    ids=str,
)
def test_an_option_that_belies_the_name_is_refused(options):
    with pytest.raises(harness.InputError, match=r"is not .ORM\. Remove it, or use the method 'reliability'"):
        harness.run(COLUMN.study(["prob(g <= 0)"], **options))
