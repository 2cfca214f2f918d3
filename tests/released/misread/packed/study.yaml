variables:
  x:
    distribution: normal
    mean: 2
    std: 0.5
model:
  adapter: command
  command:
  - ./solve.sh
  - '{{ x }}'
  files:
  - seed.h5
  responses:
    g:
      file: out.h5
      dataset: u
analysis:
  method: points
  points:
  - x: 2.0
execution:
  keep: none
