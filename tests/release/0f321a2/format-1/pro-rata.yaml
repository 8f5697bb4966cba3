# Illustrative rates. The release overpaid `income`, so only `death` has a figure.
transitions:
  healthy -> sick: 0.1
  sick -> healthy: 0.5
  healthy, sick -> dead: 0.02
term: 5
interest: 3%
cashflows:
  income: {state: sick, per_year: 1200, every: month, timing: arrears, pro_rata: true}
  death: {transition: any -> dead, amount: 5000}
