name: Two continuous decrements and one at an exact time
states: [active, a, b, c]
transitions:
  active -> a: 0.03
  active -> b: 0.01
  active -> c: {probability: 0.06, at: 3 months}
term: 1
