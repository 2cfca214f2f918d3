# A probability box for a margin, when the mean of the strength and the scatter of the load are intervals.
name: probability-box
seed: 1
variables:
  strength_mean: {interval: [280, 320]}
  load_std: {interval: [20, 30]}
  strength: {distribution: normal, mean: strength_mean, std: 20}
  load: {distribution: normal, mean: 200, std: load_std}
model:
  adapter: expression
  responses:
    margin: strength - load
analysis:
  method: nested
  using: reliability
  statistics:
    - prob(margin <= 0)
    - quantile(margin, [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
