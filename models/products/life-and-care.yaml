# Illustrative rates and terms. `drawn` is the years spent in care. P is the premium for a year.
name: Life and care hybrid
description: Care draws down the sum assured over two years, and is then paid for two more. What is
  left of the sum, or at least a tenth of it, is paid on death or at 100. Premiums last ten years.
extends: [../graphs/care-levels.yaml, ../bases/illustrative-care.yaml]
policy: {entry_age: 60, sum_assured: 120000, acceleration: 2, extension: 2, residual: 10%}
accumulators: {drawn: {state: [home, facility], per_year: 1}}
define:
  left: sum_assured * max(residual, 1 - drawn / acceleration)
  income: sum_assured / acceleration * (drawn < acceleration + extension)
term: 100 - entry_age
cashflows:
  premium: {type: premium, state: active, per_year: P, every: year, end: 10}
  care: {state: [home, facility], per_year: income}
  death: {transition: any -> dead, amount: left}
  maturity: {state: [active, home, facility], amount: left, at: term, timing: arrears}
solve: P
