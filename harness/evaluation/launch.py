"""The first release's import path of `Launch` and `Step`. New code imports them from `harness`."""

from harness.problem.launch import Launch, Pattern, Static
from harness.problem.launch import LaunchStep as Step

__all__ = ["Launch", "Pattern", "Static", "Step"]
