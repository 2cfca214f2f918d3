# Belief and plausibility that an oscillator's gain is high, from intervals that overlap and leave a gap.
name: resonance-evidence
variables:
  ratio:                              # forcing over natural frequency
    intervals: [[0.6, 0.85], [0.8, 1.1], [1.3, 1.5]]
    masses: [0.5, 0.3, 0.2]
  damping:
    intervals: [[0.05, 0.1], [0.08, 0.15]]
    masses: [0.6, 0.4]
model:
  adapter: expression
  responses:
    gain: 1 / sqrt((1 - ratio**2)**2 + (2*damping*ratio)**2)
analysis:
  method: evidence
  statistics:
    - prob(gain > [2, 4, 8])
    - mean(gain)
