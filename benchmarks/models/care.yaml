# Care at home or in a facility, with one elimination period and benefit period for each claim.
# Rates are illustrative.
states: [active, home, facility, dead, lapsed]
keep_duration: [home -> facility, facility -> home]
policy: {entry_age: 60, mb: 4500, ep: 90 days, bp: 3}
define:
  onset: 0.004 * exp(0.11 * (age - 65))
  mort: makeham(0.00022, 2.7e-6, 1.124, age)
  maxben: mb * 1.03^(policy_year - 1)
transitions:
  active -> home: onset
  active -> facility: 0.25 * onset
  home -> active: 0.15
  home -> facility: 0.25
  facility -> home: 0.03
  active -> dead: mort
  home -> dead: mort + 0.08
  facility -> dead: mort + 0.25
  active -> lapsed: 0.01
term: 110 - entry_age
interest: 4%
cashflows:
  premium: {type: premium, state: active, amount: P, every: month}
  unwaived: {type: premium, state: [home, facility], amount: P, every: month, limit: ep}
  home_care: {state: home, amount: 0.65 * maxben, every: month, timing: arrears, counted_from: entry, waiting: ep, limit: bp}
  facility_care: {state: facility, amount: 0.9 * maxben, every: month, timing: arrears, counted_from: entry, waiting: ep, limit: bp}
solve: P
