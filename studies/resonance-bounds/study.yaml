# Bounds on an oscillator's gain when its inputs are intervals; the greatest is at no corner.
name: resonance-bounds
variables:
  ratio: {interval: [0.7, 1.3]}       # forcing over natural frequency
  damping: {interval: [0.05, 0.1]}
model:
  adapter: expression
  responses:
    gain: 1 / sqrt((1 - ratio**2)**2 + (2*damping*ratio)**2)
analysis:
  method: bounds
