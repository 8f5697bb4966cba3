# Illustrative rates and terms. Days of care at either level count towards the elimination period,
# which starts afresh after a recovery. No premium is due during care.
name: Long-term care with two levels
extends: [../graphs/care-levels.yaml, ../bases/illustrative-care.yaml]
keep_duration: home -> facility
policy: {entry_age: 65, benefit: 60000, elimination_period: 90 days}
term: life
cashflows:
  premium: {type: premium, state: active, per_year: P}
  home_care: {state: home, per_year: 50% * benefit, waiting: elimination_period}
  facility_care: {state: facility, per_year: benefit, waiting: elimination_period}
solve: P
