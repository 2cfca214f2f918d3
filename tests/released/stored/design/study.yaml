analysis:
  method: rbdo
  minimize: d
  subject_to:
  - beta(g <= 0) >= 2
  using: reliability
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
  d:
    bounds:
    - 1
    - 9
    start: 4
  x:
    distribution: normal
    mean: 2
    std: 0.5
  y:
    distribution: lognormal
    mean: 1
    std: 0.2
