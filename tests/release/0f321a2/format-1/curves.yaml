# Illustrative rates. Curves that count from the valuation and from issue, and lasting stresses.
transitions:
  active -> retired: 0.1
  active -> surrendered: 0.03
  active, retired -> dead: 0.02
term: 10
interest:
  spot: {1: 2%, 5: 3%}
  from: valuation
  states:
    retired: {forward: {2: 1%, 6: 4%}, from: issue}
cashflows:
  pension: {state: retired, per_year: 1200, every: month}
  death: {transition: any -> dead, amount: 5000}
  surrender: {transition: active -> surrendered, amount: 500}
stress:
  revision: {cashflow: annuities, times: 103%}
