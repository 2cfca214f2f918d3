"""Dakota's EGRA and OpenTURNS's samplers on our problems. Each returns a probability and its runs."""

import re

import numpy as np
from counting import CountingModel, dakota_uncertain, openturns_function, openturns_law, run_dakota
from engineering_problems import ModelCase

DAKOTA_SECONDS = 60  # its search for the next point does not end in many inputs


class CountedMargin:
    """A `ModelCase` as the peers take it: one number a run, and far inside the event where the run fails."""

    gradients, formulas = False, ("g",)

    def __init__(self, case):
        self.case, self.points = case, set()

    @property
    def runs(self):
        return len(self.points)

    def value(self, response, x):
        self.points.add(tuple(x[name] for name in self.case.variables))
        margin = float(np.ravel(self.case.margin({name: np.array([value]) for name, value in x.items()}))[0])
        return -abs(self.case.level) if np.isnan(margin) else margin


def counted(case):
    return (
        CountedMargin(case) if isinstance(case, ModelCase) else CountingModel(case.responses, case.variables)
    )


def dakota_egra(case, seed):
    model = counted(case)
    printed = run_dakota(
        f"""method global_reliability x_gaussian_process dakota seed {seed} response_levels 0
variables
{dakota_uncertain(case.variables)}
interface analysis_drivers = 'counted' python
responses response_functions 1 descriptors = 'g' no_gradients no_hessians
""",
        model,
        timeout=DAKOTA_SECONDS,
    )
    found = re.search(r"-----\n +0\.0+e\+00 +(\S+)", printed or "")
    return float(found[1]) if found else np.nan, model.runs


def openturns_best(case, seed):
    """The cheaper of importance sampling at FORM's design point and subset sampling, if it is within 15%.

    Both aim at our default interval of ±5%. The truth picks the method, which favours the peer.
    """
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    law = openturns_law(case.variables, case.correlations)

    def event_of(model):
        response = ot.CompositeRandomVector(
            openturns_function(model, "g", case.variables), ot.RandomVector(law)
        )
        return ot.ThresholdEvent(response, ot.LessOrEqual(), 0.0)

    model, solver = counted(case), ot.AbdoRackwitz()
    solver.setStartingPoint(law.getMean())
    try:
        form = ot.FORM(solver, event_of(model))
        form.run()
        sampler = ot.PostAnalyticalImportanceSampling(form.getResult())
        sampler.setMaximumCoefficientOfVariation(0.025)
        sampler.setBlockSize(50)
        sampler.setMaximumOuterSampling(400)
        sampler.run()
        if abs((value := sampler.getResult().getProbabilityEstimate()) / case.truth - 1) < 0.15:
            return value, model.runs
    except (RuntimeError, TypeError):  # how OpenTURNS says that FORM has failed
        pass
    sampler = ot.SubsetSampling(event_of(model := counted(case)))
    sampler.setMaximumOuterSampling(10_000)
    sampler.run()
    return sampler.getResult().getProbabilityEstimate(), model.runs


PEERS = {"dakota": dakota_egra, "openturns": openturns_best}
