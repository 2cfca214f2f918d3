"""Lists the packages, which setuptools cannot discover when several folders map into one name."""

from setuptools import find_packages, setup

packages = ["harness", *(f"harness.{name}" for name in find_packages("harness"))]
for folder in ("adapters", "simulators"):
    packages += [f"harness.{folder}", *(f"harness.{folder}.{name}" for name in find_packages(folder))]

setup(packages=[*packages, "harness.studies", "harness.templates"])
