# The distribution of the ratio of two correlated lognormals, at 24 levels.
# Its logarithm is normal, so the first-order probabilities are exact: 0.047624 at 0.4, and 0.5 at 1.
name: lognormal-ratio

variables:
  x1: {distribution: lognormal, mean: 1, std: 0.5}
  x2: {distribution: lognormal, mean: 1, std: 0.5}
correlations:
  - [x1, x2, 0.3]

model:
  adapter: expression
  responses:
    g: x1/x2

analysis:
  method: reliability
  statistics:
    - prob(g <= [0.4, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 1, 1.05])
    - prob(g <= [1.15, 1.2, 1.25, 1.3, 1.35, 1.4, 1.5, 1.55, 1.6, 1.65, 1.7, 1.75])
