analysis:
  max_runs: 40
  method: collocation
  statistics:
  - mean(g)
execution:
  keep: none
model:
  adapter: expression
  responses:
    g: abs(x - y)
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
