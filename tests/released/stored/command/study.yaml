analysis:
  method: points
  points:
  - x: 1.0
  - x: 0.3333333333333333
  - x: 7.0
execution:
  keep: none
model:
  adapter: command
  command:
  - ./solve.sh
  env:
    SHIFT: 1
  files:
  - table.txt
  forbid: ERROR
  inputs:
  - deck.j2
  require:
    file: out
    regex: done
  responses:
    g:
      anchor: g =
      file: out
variables:
  x:
    distribution: normal
    mean: 2
    std: 0.5
