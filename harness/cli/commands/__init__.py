"""One module a subcommand, each with a `command`. They import the engine late, to keep `--help` quick."""
