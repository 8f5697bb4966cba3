# Illustrative rates. At issue, a move at once is the same wherever the valuation time is set.
transitions:
  alive -> surrendered: 0.03
  alive -> dead: 0.02
policy: {stress_time: 0}
term: 10
interest: 3%
cashflows:
  death: {transition: alive -> dead, amount: 5000}
  surrender: {transition: alive -> surrendered, amount: 500}
stress:
  mass_lapse: {transition: alive -> surrendered, at_once: 40%}
