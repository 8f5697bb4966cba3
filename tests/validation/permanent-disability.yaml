name: Permanent disability, constant intensities
states: [healthy, disabled, dead]
transitions:
  healthy -> disabled: 0.05
  healthy -> dead: 0.02
  disabled -> dead: 0.1
term: 20
interest: {force: 6%}
cashflows:
  premium: {type: premium, state: healthy, per_year: P}
  income: {state: disabled, per_year: 10000}
  death: {transition: any -> dead, amount: 100000}
solve: P
