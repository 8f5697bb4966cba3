# The rates of Sherris and Wei (2021), with illustrative terms. Premiums last at most 20 years.
name: Long-term care annuity
description: A rising income in disability, with cover for life.
extends: [../graphs/long-term-care.yaml, ../bases/sherris-wei.yaml]
policy: {entry_age: 65, benefit: 36000, escalation: 2%}
term: life
cashflows:
  premium: {type: premium, state: [healthy, ill], per_year: P, end: 20}
  care: {state: [disabled, both], per_year: benefit * (1 + escalation) ^ t}
solve: P
