"""From a Dakota input file to a study."""
