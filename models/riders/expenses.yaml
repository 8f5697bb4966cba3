# Illustrative expenses, for a product with a state `healthy` and a yearly premium P.
policy: {setup_cost: 200, commission_rate: 50%, upkeep_cost: 60, expense_inflation: 2%}
cashflows:
  setup: {type: expense, state: healthy, amount: setup_cost + commission_rate * P, at: 0}
  upkeep: {type: expense, state: healthy, per_year: upkeep_cost * (1 + expense_inflation) ^ t}
