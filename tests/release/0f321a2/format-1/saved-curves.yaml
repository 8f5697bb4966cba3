format: 1
states: [active, retired, surrendered, dead]
transitions:
  active -> retired: 0.1
  active -> surrendered: 0.03
  active -> dead: 0.02
  retired -> dead: 0.02
term: 10
interest:
  from: valuation
  spot: {"1": 2%, "5": 3%}
  states: {retired: {from: issue, forward: {"2": 1%, "6": 4%}}}
cashflows:
  pension: {state: retired, per_year: 1200, every: month}
  death: {transition: any -> dead, amount: 5000}
  surrender: {transition: active -> surrendered, amount: 500}
stress:
  revision: {cashflow: annuities, times: 103%}
