# The rates of Dickson, Hardy and Waters, with illustrative terms. P is the premium for a year.
name: Disability income, paid monthly
description: A monthly income in sickness, for at most the benefit period in each claim, and a sum
  on death. Premiums are waived from the end of the deferred period until recovery.
extends: [../graphs/disability.yaml, ../bases/dhw-disability.yaml]
policy:
  {entry_age: 60, benefit: 20000, sum_insured: 50000,
   deferred_period: 4 weeks, benefit_period: 2 years}
term: 10
cashflows:
  premium: {type: premium, state: healthy, per_year: P, every: month}
  unwaived: {type: premium, state: sick, per_year: P, every: month, limit: deferred_period}
  income:
    {state: sick, per_year: benefit, waiting: deferred_period, limit: benefit_period,
     every: month, timing: arrears, counted_from: entry}
  death: {transition: any -> dead, amount: sum_insured}
solve: P
