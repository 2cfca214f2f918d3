"""Efficient global reliability analysis, and the learning of a surrogate that `auto` builds on."""

from harness.methods.egra.method import Egra

METHOD = Egra
