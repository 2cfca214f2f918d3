"""Stand-alone DOLFINx programs: decks in, HDF5 out. Nothing here imports the rest of the package."""

# Each is a subpackage whose module `program` has run(folder, gradients) -> Results.
PROGRAMS = ("bistable",)
