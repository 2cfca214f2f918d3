analysis:
  method: points
  points:
  - x: 1.0
  - x: 0.3333333333333333
  - x: 10.0
execution:
  keep: none
model:
  adapter: python
  curves:
  - path
  function: model.py:evaluate
  gradients: true
  responses:
  - g
variables:
  d: 4
  x:
    distribution: normal
    mean: 2
    std: 0.5
  y:
    distribution: lognormal
    mean: 1
    std: 0.2
