# The Danish G82 rates, with illustrative terms. The pension and the premiums end at 65.
name: Disability pension
extends: [../graphs/permanent-disability.yaml, ../bases/g82-disability.yaml]
policy: {entry_age: 30, benefit: 30000}
term: 65 - entry_age
cashflows:
  premium: {type: premium, state: healthy, per_year: P}
  pension: {state: disabled, per_year: benefit}
solve: P
