# Illustrative terms: a flat pension on retirement or disablement, and a lump sum on death in
# service. Those who withdraw get nothing. P is the share of salary that pays for it.
# The rates are those of the SOA's Standard Service Table.
name: Pension scheme
extends: [../graphs/pension-scheme.yaml, ../bases/soa-service.yaml]
policy: {entry_age: 35, starting_salary: 50000, benefit: 20000}
define:
  salary: starting_salary * 1.03 ^ t
term: life
cashflows:
  contribution: {type: premium, state: active, per_year: P * salary}
  pension: {state: [retired, disabled], per_year: benefit}
  death_in_service: {transition: active -> dead, amount: 3 * salary}
solve: P
