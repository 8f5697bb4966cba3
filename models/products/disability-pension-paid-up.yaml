# A life that stops paying keeps the share of the pension that its years of premiums bear to the
# term, if it has paid for three years. P is the premium for a year, paid monthly. The Danish G82
# rates, with illustrative lapses and terms.
name: Disability pension, reduced paid-up on lapse
extends: [../graphs/permanent-disability.yaml, ../bases/g82-disability.yaml]
states: {paid_up: paid up, reduced: disabled when paid up}
transitions:
  healthy -> paid_up: lapse
  paid_up -> reduced: incidence
  paid_up -> dead: mortality
  reduced -> dead: sick_mortality
policy: {entry_age: 30, pension: 30000, lapse: 4%}
accumulators: {years_paid: {state: healthy, per_year: 1}}
term: 65 - entry_age
cashflows:
  premium: {type: premium, state: healthy, per_year: P, every: month}
  full: {state: disabled, per_year: pension}
  reduced: {state: reduced, per_year: pension * years_paid / term * (years_paid >= 3)}
solve: P
