# The rates of Dickson, Hardy and Waters, with illustrative terms. P is the premium for a year.
name: Accelerated critical illness
description: The sum insured is paid once, on diagnosis of a critical illness or on earlier death.
  Premiums are monthly, and waived in sickness.
extends: [../graphs/critical-illness.yaml, ../bases/dhw-critical-illness.yaml]
policy: {entry_age: 30, sum_insured: 100000}
term: 65 - entry_age
cashflows:
  premium: {type: premium, state: healthy, per_year: P, every: month}
  illness: {transition: any -> critical, amount: sum_insured}
  death: {transition: [healthy -> dead, sick -> dead], amount: sum_insured}
solve: P
