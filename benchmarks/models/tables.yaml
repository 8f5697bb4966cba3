# The same cover on real tables: AM92 by age, and the 1985 CIDA terminations by age at onset and by
# week, month and year of claim. Onset is illustrative.
transitions:
  healthy -> sick: 0.004 * 1.05 ^ (floor(age) - 35)
  healthy -> dead: am92(age)
  sick -> healthy: 0.9 * ending
  sick -> dead: 0.1 * ending
define:
  ending: cida(age - duration, duration) if duration > 1 week else 0
tables: {am92: {soa: 2360}, cida: {soa: 1159}}
policy: {entry_age: 45}
term: 65 - entry_age
interest: 4%
cashflows:
  premium: {type: premium, state: healthy, per_year: P, every: month}
  income: {state: sick, amount: 2000, waiting: 90 days, every: month, timing: arrears, counted_from: entry}
solve: P
