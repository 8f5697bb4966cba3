# Fitted by maximum likelihood. Log-likelihood: -401.4491263
# Data: a frame, 6 rows
# Period: ages 60 to 65
# SHA-256: ebb03ac99b8c4ca851a3603f6d1a576724aba40d17e5f633d3c21a3893b0b06c
# Standard error of a: 0.262481
# Standard error of b: 0.0683181
format: 1
states: [alive, dead]
transitions:
  alive -> dead: exp(a + b * (age - 60))
define:
  a: -4.769357792934876
  b: 0.1605681942652797
