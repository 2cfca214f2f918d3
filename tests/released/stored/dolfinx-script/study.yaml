analysis:
  method: points
  points:
  - x: 1.0
execution:
  keep: none
model:
  adapter: dolfinx
  inputs:
  - deck.j2
  responses:
  - g
  simulator: model.py
variables:
  x:
    distribution: normal
    mean: 2
    std: 0.5
