# Long-term care with a pool of three years' maximum benefit. Home care draws on it at half speed.
# The maximum and what is left of the pool both rise by 3% a year. Rates are illustrative.
states: [active, home, facility, dead, lapsed]
transitions:
  active -> home: onset
  active -> facility: 0.25 * onset
  home -> active: 0.15
  home -> facility: 0.25
  facility -> home: 0.03
  active -> dead: mortality
  home -> dead: mortality + 0.08
  facility -> dead: mortality + 0.25
  active -> lapsed: 0.01
define:
  onset: 0.004 * exp(0.11 * (age - 65))
  mortality: makeham(0.00022, 2.7e-6, 1.124, age)
  drawing: served >= elimination and used < pool
  maximum: 54000 * 1.03 ^ (policy_year - 1)
accumulators:
  served: {state: [home, facility], per_year: 1}
  used:
    adds:
      - {state: home, per_year: 50% * drawing}
      - {state: facility, per_year: drawing}
policy: {entry_age: 60, elimination: 3 months, pool: 3}
term: 45
interest: 4%
cashflows:
  premium: {type: premium, state: active, per_year: P * (used < pool)}
  home_care: {state: home, per_year: 50% * maximum * drawing}
  facility_care: {state: facility, per_year: maximum * drawing}
solve: P
