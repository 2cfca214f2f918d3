from harness.evaluation.adapter import LaunchAdapter, PointAdapter, VectorAdapter
from harness.evaluation.launch import Launch, Pattern, Step
from harness.evaluation.reading import EvaluationFailed, Reading
from harness.options import Options


class AcmeOptions(Options):
    factor: float


class Launched(LaunchAdapter):
    options_type, responses = AcmeOptions, ("g",)

    def prepare(self, values):
        step = Step(("cat",), "acme", stdin="deck", require=(Pattern("[0-9]"),))
        return Launch({"deck": repr(self.options.factor * values["x"]).encode()}, (step,), keep=(step.log,))

    def read(self, folder):
        return Reading({"g": float((folder / "acme.stdout").read_text())})


class Called(PointAdapter):
    options_type, responses, identity = AcmeOptions, ("g",), "acme 1"

    def call(self, values):
        if values["x"] > 9:
            raise EvaluationFailed("out of range")
        return Reading({"g": self.options.factor * values["x"]})


class Vectorised(VectorAdapter):
    options_type, responses = AcmeOptions, ("g",)

    def compute(self, columns):
        return {"g": self.options.factor * columns["x"]}
