analysis:
  method: points
  points:
  - x: 1.0
  - x: 0.3333333333333333
execution:
  keep: none
model:
  adapter: dakota
  command:
  - ./driver.sh
  responses:
  - g
variables:
  x:
    distribution: normal
    mean: 2
    std: 0.5
