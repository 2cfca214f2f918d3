analysis:
  method: points
  points:
  - x: 0.0
  - x: 1.0
  - x: 2.0
  - x: 3.0
  - x: 4.0
  - x: 5.0
  - x: 6.0
execution:
  keep: none
model:
  adapter: command
  command:
  - ./solve.sh
  - '{{ x }}'
  responses:
    g:
      anchor: '='
variables:
  x:
    distribution: normal
    mean: 2
    std: 0.5
