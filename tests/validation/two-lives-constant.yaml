name: Contingent and reversionary benefits, no limiting age
extends: two-lives.yaml
policy: {mu_x: 0.02, mu_y: 0.025, delta: 0.06}
term: life
interest: {force: delta}
cashflows:
  x_dies_first: {transition: both -> y_only, amount: 1}
  x_dies_second: {transition: x_only -> neither, amount: 1}
  joint: {state: both, per_year: 1}
  last_survivor: {state: [both, x_only, y_only], per_year: 1}
  reversion_to_x: {state: x_only, per_year: 1}
