analysis:
  method: points
  points:
  - x: 1.0
  - x: 0.3333333333333333
execution:
  keep: none
model:
  adapter: launched
  factor: 2
variables:
  x:
    distribution: normal
    mean: 2
    std: 0.5
