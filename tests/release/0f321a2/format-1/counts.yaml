# Illustrative rates. Counts, with the conditions that an addition may have and each kind of reset.
name: Limited claims
description: Lump sums that depend on the claims made so far.
transitions:
  healthy -> sick: 0.15
  sick -> healthy: 0.8
  sick -> disabled: 0.1
  disabled -> healthy: 0.05
  healthy, sick, disabled -> dead: 0.01
accumulators:
  claimed:
    adds:
      - {transition: healthy -> sick, amount: 1, start: 1, end: 8}
      - {transition: sick -> disabled, amount: 2}
    reset: {transition: disabled -> healthy}
term: 10
interest: 3%
cashflows:
  premium: {type: premium, state: healthy, per_year: P}
  lump_sum: {transition: healthy -> sick, amount: 1000 * (claimed < 2)}
solve: P
diagram:
  positions: {healthy: [0, 0], sick: [1, 0], disabled: [2, 0], dead: [1, 1]}
  groups: {Claiming: [sick, disabled]}
