name: A pension to the survivor; premiums are returned if both die together
lives:
  x: [../../models/graphs/alive-dead.yaml, ../../models/bases/soa-ultimate.yaml]
  y: [../../models/graphs/alive-dead.yaml, ../../models/bases/soa-ultimate.yaml]
dependence: {common_shock: {intensity: 0.0005, included: true}}
policy: {entry_x_age: 50, entry_y_age: 55}
term: life
cashflows:
  premium: {type: premium, state: both alive, per_year: P}
  pension: {state: only one alive, per_year: 50000}
  refund: {transition: common shock, amount: t * P}
solve: P
