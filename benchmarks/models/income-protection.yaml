# Monthly premiums, and a benefit paid monthly from the end of the deferred period. Rates are illustrative.
name: Monthly income protection
transitions:
  healthy -> sick: 0.002 * 1.06 ^ (age - 20)
  sick -> healthy: (2 - 0.02 * (age - duration - 20)) * exp(-1.5 * duration) + 0.05
  healthy -> dead: makeham(0.00022, 2.7e-6, 1.124, age)
  sick -> dead: 0.03 * exp(-0.5 * duration) + 2 * makeham(0.00022, 2.7e-6, 1.124, age)
policy: {entry_age: 35, benefit: 24000, deferred: 3 months}
term: 65 - entry_age
interest: 4%
cashflows:
  premium: {type: premium, state: healthy, per_year: P, every: month}
  unwaived: {type: premium, state: sick, per_year: P, every: month, limit: deferred}
  income:
    state: sick
    per_year: benefit * 1.03 ^ floor(duration - deferred)
    waiting: deferred
    every: month
    timing: arrears
    counted_from: entry
solve: P
