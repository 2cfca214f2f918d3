"""`method: importance`: importance sampling about all the design points of an event."""

from harness.methods.importance.estimator import Importance

METHOD = Importance
