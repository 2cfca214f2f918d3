"""Design optimisation over expressions of statistics."""

from harness.methods.rbdo.method import Rbdo

METHOD = Rbdo
