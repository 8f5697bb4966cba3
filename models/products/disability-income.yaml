# The cover and the rates in Dickson, Hardy and Waters, with premiums and income paid continuously.
name: Disability income
extends: [../graphs/disability.yaml, ../bases/dhw-disability.yaml]
policy: {entry_age: 60, benefit: 20000, sum_insured: 50000}
term: 10
cashflows:
  premium: {type: premium, state: healthy, per_year: P}
  income: {state: sick, per_year: benefit}
  death: {transition: any -> dead, amount: sum_insured}
solve: P
