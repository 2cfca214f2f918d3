"""`method: second_order`: the range of each statistic over what is not known."""

from harness.methods.second_order.method import SecondOrder

METHOD = SecondOrder
