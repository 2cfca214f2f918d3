analysis:
  method: sampling
  samples: 30
  statistics:
  - mean(g)
  - prob(g < -3)
  - beta(g < -99)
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
    mean: 7
    std: 2
  y:
    distribution: lognormal
    mean: 1
    std: 0.2
