format: 1
name: Tables, a curve, a basis and a stress
states: [alive, dead, lapsed]
transitions:
  alive -> dead: q(age)
  alive -> lapsed: [{probability: 5%, every: year}, normal_cdf]
define:
  normal_cdf: 0.01
tables:
  q: {file: rates.csv, between: udd, scale: 90%}
policy: {entry_age: 60.5, sex: F}
term: 10
interest: {spot: {"1": 2%, "5": 3%}}
cashflows:
  premium: {type: premium, state: alive, per_year: P, every: month}
  death: {transition: alive -> dead, amount: 1000 if sex == "F" else 2000, paid: end of month}
  annuity: {state: alive, per_year: 10, every: quarter, start: 5, guaranteed: 2}
solve: P
stress:
  heavier: {transition: alive -> dead, times: 1.15}
bases:
  low: {interest: 1%}
