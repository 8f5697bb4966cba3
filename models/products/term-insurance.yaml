# Illustrative terms, on the SOA's Standard Ultimate Life Table. P is the premium for a year, paid
# in monthly parts.
name: Term insurance
extends: [../graphs/alive-dead.yaml, ../bases/soa-ultimate.yaml]
policy: {entry_age: 40, sum_insured: 250000}
term: 20
cashflows:
  premium: {type: premium, state: alive, per_year: P, every: month}
  death: {transition: alive -> dead, amount: sum_insured}
solve: P
