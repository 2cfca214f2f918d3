# Learn a limit state with four design points, where a first-order method says 0.118 and the truth is 0.0313.
# `egra` counts runs as if the formula were a simulator. Remove `method` to see what `auto` makes of it.
name: multimodal
seed: 1

variables:
  x1: {distribution: normal, mean: 1.5, std: 1}
  x2: {distribution: normal, mean: 2.5, std: 1}

model:
  adapter: expression
  responses:
    g: (x1**2 + 4)*(x2 - 1)/20 - sin(5*x1/2) - 2

analysis:
  method: egra
  statistics:
    - prob(g > 0)
