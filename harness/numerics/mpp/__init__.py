"""The most probable point (MPP) of a limit state, and the FORM and SORM probabilities that follow from it.

G(u) is the limit state, a function of d independent standard normal variables. The MPP is also called the
design point. Points and gradients have the shape (d,), and Hessians (d, d). The reliability index is always
that of the lower tail: P(G <= level) = Φ(-index). Equation numbers are those of SAND2006-6286.

`find_mpp` serves cheap functions. For a simulator, `MppSearch` takes steps on an approximation (`kriging`,
`expansions`), which `solvers` optimise and `convergence` tests. `starts` begins and restarts a search,
`secondary` looks for further MPPs, and `integration` turns MPPs into probabilities.
"""

from harness.numerics.mpp.cheap import LocalMpp, find_mpp
from harness.numerics.mpp.convergence import MppResult
from harness.numerics.mpp.formulations import Formulation, Pma, Ria
from harness.numerics.mpp.history import LimitStateRun, RunHistory, RunRequest
from harness.numerics.mpp.integration import (
    InvalidCorrection,
    breitung,
    generalised_index,
    hohenbichler_rackwitz,
    hong,
    principal_curvatures,
)
from harness.numerics.mpp.search import SearchSettings
from harness.numerics.mpp.starts import find_design_point

__all__ = [
    "Formulation",
    "InvalidCorrection",
    "LimitStateRun",
    "LocalMpp",
    "MppResult",
    "Pma",
    "Ria",
    "RunHistory",
    "RunRequest",
    "SearchSettings",
    "breitung",
    "find_design_point",
    "find_mpp",
    "generalised_index",
    "hohenbichler_rackwitz",
    "hong",
    "principal_curvatures",
]
