# The sum is paid to a life diagnosed before 65 who then lives through the survival period, and
# nothing is paid on death. The rates are those of Dickson, Hardy and Waters, but for the high
# mortality just after diagnosis, which like the terms is illustrative.
name: Stand-alone critical illness
description: A sum for a life that survives the diagnosis of a critical illness.
extends: [../graphs/critical-illness.yaml, ../bases/dhw-critical-illness.yaml]
policy: {entry_age: 30, sum_insured: 100000, survival_period: 28 days}
define:
  critical_mortality: 1.2 * mortality + 1.5 * exp(-12 * duration)
  cover: 65 - entry_age
term: cover + survival_period
cashflows:
  premium: {type: premium, state: healthy, per_year: P, every: month, end: cover}
  illness: {state: critical, amount: sum_insured, at: survival_period, counted_from: entry}
solve: P
