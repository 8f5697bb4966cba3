# Income protection in which a relapse within six months of a paid claim serves no new deferred
# period. The link is written through extra states. Rates are illustrative.
states: [healthy, deferred, claiming, recovered, dead]
define:
  onset: 0.002 * 1.06 ^ (age - 20)
  mortality: makeham(0.00022, 2.7e-6, 1.124, age)
transitions:
  healthy -> deferred: onset
  deferred -> healthy: 2 * exp(-1.5 * duration) + 0.05
  deferred -> claiming: {probability: 1, at: wait, counted_from: entry}
  claiming -> recovered: 1.4 * exp(-1.5 * duration) + 0.05
  recovered -> claiming: 5 * onset
  recovered -> healthy: {probability: 1, at: 6 months, counted_from: entry}
  healthy, recovered -> dead: mortality
  deferred, claiming -> dead: 0.02 + 2 * mortality
policy: {entry_age: 35, wait: 13 weeks}
term: 65 - entry_age
interest: 4%
cashflows:
  premium: {type: premium, state: [healthy, deferred, recovered], per_year: P, every: month}
  income: {state: claiming, per_year: 24000, every: month, timing: arrears, counted_from: entry}
solve: P
