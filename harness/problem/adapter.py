"""The three ways of calling a model. An adapter derives from one, and is named in `harness.adapters`.

The evaluator does the rest: cache, parallel runs, timeouts, failure policies and differences.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from harness.arrays import Array
from harness.meshes import MeshLocation
from harness.options import Options
from harness.problem.digests import HashedFile
from harness.problem.formula import Formula
from harness.problem.launch import Launch, LaunchStep, StepRunner
from harness.problem.mesh_error import MeshErrorOptions
from harness.problem.reading import Reading
from harness.problem.variables import Constant, Variables

type Values = Mapping[str, Constant]  # every variable and constant, by name

_NUMBER = re.compile(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?")


class Adapter[O: Options](ABC):
    """The base of all adapters. The constructor checks what it can, raises InputError, and starts no run.

    Args:
        options: The `model:` section, as an instance of `options_type`.
        variables: The study's.
        folder: The study's, absolute. Paths in the options are relative to it.
    """

    options_type: ClassVar[type[Options]]  # of the `model:` section, less its key `adapter`

    responses: tuple[str, ...] = ()  # the scalars
    curves: tuple[str, ...] = ()  # the arrays
    # For a scalar response that is reduced from arrays, its formula in them, such as max(abs(kept)).
    # `Reading.curves` carries those arrays, signed, under names that no formula of a user can spell.
    reductions: Mapping[str, Formula] = {}
    warnings: tuple[str, ...] = ()
    # The variables that can change a response; None for all. The others have zero derivatives.
    uses: frozenset[str] | None = None
    unused: tuple[str, ...] = ()  # the variables that look forgotten, unless the analysis uses them
    # The responses that come with each of these.
    with_gradients: frozenset[str] = frozenset()
    with_hessians: frozenset[str] = frozenset()
    with_error_estimates: frozenset[str] = frozenset()
    with_error_gradients: frozenset[str] = frozenset()
    # The file, or for a model that is called the curve, in which a run leaves the mesh that it adapted.
    adapted_mesh: str | None = None
    mesh_error: MeshErrorOptions = MeshErrorOptions.model_construct()  # the study's; its loader fills it in
    # The files that the constructor has digested, templates among them. The loader fills it in.
    hashed: Sequence[HashedFile] = ()
    # The responses that the analysis names; None for all. Another that cannot be read need not fail a run.
    asked_for: frozenset[str] | None = None

    def __init__(self, options: O, variables: Variables, folder: Path) -> None:
        self.options = options
        self.variables = variables
        self.folder = folder  # the study's, absolute

    @property
    def arrays(self) -> tuple[str, ...]:
        """The names of all arrays of a run: the `curves`, then those that are kept for `reductions`."""
        kept = (name for formula in self.reductions.values() for name in sorted(formula.arrays))
        return tuple(dict.fromkeys([*self.curves, *kept]))

    def ask_for_error_gradients(self) -> None:  # noqa: B027
        """Ask for the gradients of the error estimates, which the study adds to the values."""

    def close(self) -> None:  # noqa: B027
        """Release what runs have started. The adapter may be used again afterwards."""


class VectorAdapter[O: Options](Adapter[O]):
    """A model in this process that takes whole columns of points. It is not cached."""

    @abstractmethod
    def compute(self, columns: Mapping[str, Any]) -> Mapping[str, Array]:
        """Return each response from constants and (n,) columns, with NaN where it is undefined.

        A scalar response is (n,) or one number, and an array response (n, m) or (m,).
        """

    def compute_array(self, columns: Mapping[str, Any], name: str) -> Array:
        """Return one array response. A model that overrides this may leave its arrays out of `compute`."""
        return self.compute(columns)[name]

    def differentiate(
        self, columns: Mapping[str, Any], wrt: Sequence[str], *, hessians: bool
    ) -> tuple[Mapping[str, Array], Mapping[str, Array]]:
        """Return gradients (n, k) and Hessians (n, k, k) by response, in the k variables `wrt`.

        What is left out or is not finite is found by finite differences.
        """
        return {}, {}


class _RunAdapter[O: Options](Adapter[O]):
    # A digest of all that decides what is read from a given run. The reading is cached under it, and
    # when it changes the kept files are read again. With None they are read on every replay.
    reader_identity: str | None = None
    # Identities whose readings are still right. They serve where the files are no longer there to be read.
    earlier_readers: Sequence[str] = ()

    def derive(self, reading: Reading, values: Values) -> Reading:
        """Add the responses that depend on the point as well as on the run. This is never cached."""
        return reading


class PointAdapter[O: Options](_RunAdapter[O]):
    """A model that is called with one point at a time, in a forked copy of this process if need be."""

    # A digest of the code and data that decide the answers. With None, nothing is cached on disk.
    identity: str | None = None
    timeout: float | None = None  # seconds a call

    @abstractmethod
    def call(self, values: Values) -> Reading:
        """Run the model at `values`, by name. Any exception is a recorded failure of this point."""


class LaunchAdapter[O: Options](_RunAdapter[O]):
    """An outside program. The executor makes the run folder, runs the steps and judges their success.

    `execute` and `read` are called from several threads at once.
    """

    @abstractmethod
    def prepare(self, values: Values) -> Launch:
        """Render the inputs, in memory and fast: every replay calls it.

        Raises EvaluationFailed for a value that the deck cannot hold.
        """

    @abstractmethod
    def read(self, folder: Path) -> Reading:
        """Read the files of a run whose steps have succeeded, and nothing else. Raises EvaluationFailed."""

    def array_locations(self, folder: Path) -> Mapping[str, MeshLocation]:
        """Return the nodes or cells of each array that is a field on a mesh, from the files of a run."""
        return {}

    def fields(self, values: Values) -> Sequence[str]:
        """Return the text of each number in the inputs that may depend on a variable, in a fixed order.

        From how these change, the evaluator finds the difference steps that the formats can carry.
        """
        inputs = self.prepare(values).inputs
        return [number.decode() for name in sorted(inputs) for number in _NUMBER.findall(inputs[name])]

    def execute(self, step: LaunchStep, folder: Path, supervisor: StepRunner) -> int:
        """Perform one step, leave its output in `step.log`, and return its exit status.

        Raises TimeoutError after `step.timeout`. An override, such as a warm worker, must leave the
        files that `step.argv` would, since an executor on another node does not call it.
        """
        return supervisor.run(step, folder)
