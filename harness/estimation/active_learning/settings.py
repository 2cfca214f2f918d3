"""The constants of active learning. Distances are in standard normal space."""

from dataclasses import dataclass
from math import ceil

from harness.problem.evaluator import Evaluator


@dataclass(frozen=True)
class Settings:
    """What the caller chooses, and then the tuning, which `benchmarks/auto.py --set` can vary."""

    tolerance: float = 0.05  # the relative half-width of a 95% interval
    batch: int | None = None  # runs chosen at once by the acquisition function
    egra: bool = False  # expected feasibility, and no correction by sampling
    checked: bool = True  # probe and validate; an optimiser's trial designs can do without

    # The initial design is the median and two shells. Most runs lie on the outer one, near the tails.
    shells: tuple[float, float] = (4.0, 2.0)
    outer_fraction: float = 0.7
    spare_runs: int = 3  # beyond two for each of the first ten inputs, and one for each other

    # The surrogate is integrated on a small sample while it learns, and on a large one for the answer.
    working_sample: int = 4096
    largest_sample: int = 2**18
    sampling_error: float = 0.28  # of the tolerance
    widening: float = 2.5  # standard deviations of the surrogate by which the density reaches past the event
    refit_growth: float = 1.6  # of the runs, before the density is sought again

    batch_growth: float = 0.08  # of the runs so far: a batch, since each costs a fit
    offline_batch: int = 20  # runs asked for at once, where they are made elsewhere
    design_step: float = 0.02  # of a design variable's scale, for a design gradient
    design_step_points: int = 4
    candidates: int = 250
    most_learning_runs: int = 350  # beyond two an input: a fit costs their cube
    sampling_break_even: float = 0.6  # learn until a correction would cost this fraction of the runs so far
    stalled_ratio: float = 0.75  # of the error before: if learning does no better, it has stalled
    break_even_if_stalled: float = 6.0
    mostly_noise: float = 0.6  # of the surrogate's variance: no run can lessen that part

    # With `fidelities`, the first runs of the finest only fix the discrepancy's scale.
    runs_beside_cheaper: int = 5
    least_cheaper_share: float = 0.15  # of the surrogate's variance, for a cheaper model to be run again
    most_cheaper_runs: int = 500

    # Probes seek regions that could hold this fraction of the probability, over the number of known modes.
    hidden_fraction: float = 0.15
    probe_at_error: float = 0.5  # of the probability: before that, the runs that learn also explore
    curvature: float = 0.5  # of such a region in two inputs
    band_width: float = 1.2
    open_fraction: float = 0.03  # of such regions, which may be left without a run
    least_gain: float = 0.012  # of such regions, for a probe to be worth its run
    most_probes: int = 45

    # A surprise misses its prediction by so many standard deviations, and by so much of the margin.
    surprise_score: float = 4.0
    surprise_margin: float = 0.25
    follow_up_runs: int = 6
    most_follow_ups: int = 12

    least_validation: int = 5  # fresh runs; and one for every three inputs, up to twice as many
    least_correction: int = 20  # runs, before their scatter may set an interval
    round_growth: float = 0.35  # of the runs so far: the largest round of random runs
    # Of the random runs: where the surrogate expects errors, where it would if far worse, and anywhere.
    draw_fractions: tuple[float, float, float] = (0.72, 0.18, 0.1)
    points_a_draw: int = 64  # in the sample that random runs are drawn from
    prior_weight: float = 12.0  # runs that the surrogate's own variance counts for, beside the observed one
    prior_excess: float = 1.4  # on that variance: a surrogate's errors have heavier tails than it says
    distrust: float = 3.0  # the factor on the standard deviations of a surrogate that was not validated
    least_factor: float = 0.5  # on the standard deviations, however well a validation went
    least_interval: float = 0.5  # of the tolerance: a region too small to be sought may add this

    def batch_size(self, runs: int, cost: float = 1.0) -> int:
        """Return how many runs to choose at once after so many, at this cost in finest runs."""
        return (self.batch or max(2, ceil(self.batch_growth * runs))) * (1 if cost == 1 else 2)

    def slots(self, evaluator: Evaluator) -> int:
        """Return how many runs a round should fill: the jobs, or a batch to be run elsewhere."""
        return max(evaluator.parallel_runs, 1 if evaluator.has_model else self.offline_batch)
