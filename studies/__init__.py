"""Example studies, one a folder; `harness init` copies them."""
