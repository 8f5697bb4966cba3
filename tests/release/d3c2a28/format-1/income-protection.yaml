format: 1
name: Income protection
states: [healthy, sick, dead]
transitions:
  healthy -> sick: incidence
  sick -> healthy: recovery
  healthy -> dead: mortality
  sick -> dead: sick_mortality
define:
  incidence: 4e-4 + 3.47e-6 * exp(0.138 * age)
  recovery: 2 * exp(-1.5 * duration) + 0.05
  mortality: 5e-4 + 7.58e-5 * exp(0.087 * age)
  sick_mortality: 1.4 * mortality
  indexed_benefit: benefit * (1 + escalation) ^ floor(duration - deferred_period)
policy: {entry_age: 40, benefit: 24000, deferred_period: 13 weeks, escalation: 3%}
term: 65 - entry_age
interest: 5%
cashflows:
  premium: {type: premium, state: healthy, per_year: P}
  premium_until_waived: {type: premium, state: sick, per_year: P, limit: deferred_period}
  income: {state: sick, per_year: indexed_benefit, waiting: deferred_period}
solve: P
