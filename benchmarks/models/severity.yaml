# A part payment for an early-stage illness, a moratorium, a survival period and a buy-back.
# Rates are illustrative.
states: [well, early0, early, major0, major0e, post, bought, dead, void]
policy: {entry_age: 40, S: 100000, cover: 25}
define:
  minor: 0.0006 * 1.08^(age - 40)
  major: 0.0015 * 1.1^(age - 40)
  mort: makeham(0.00022, 2.7e-6, 1.124, age)
  live: t > 90 days and t <= cover
transitions:
  well -> void: (minor + major) * (t <= 90 days)
  well -> early0: minor * live
  well -> major0: major * live
  early0 -> early: {probability: 1, at: 14 days, counted_from: entry}
  early -> major0e: 3 * major * live
  major0, major0e -> post: {probability: 1, at: 14 days, counted_from: entry}
  post -> bought: {probability: 1, at: 1 year - 14 days, counted_from: entry}
  well, early0, early -> dead: mort
  major0, major0e -> dead: 0.8
  post -> dead: mort + 0.15
  bought -> dead: mort + 0.04
term: cover + 14 days
interest: 4%
cashflows:
  premium: {type: premium, state: [well, early0, early], amount: P, every: month, end: cover}
  partial: {transition: early0 -> early, amount: 0.25 * S}
  full: {transition: major0 -> post, amount: S}
  balance: {transition: major0e -> post, amount: 0.75 * S}
  buyback: {transition: bought -> dead, amount: S, end: cover}
solve: P
