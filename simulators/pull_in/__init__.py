"""A cantilever over a ground plane, pulled toward it by a voltage."""
