format: 1
name: Disability income
states: [healthy, sick, dead]
transitions:
  healthy -> sick: incidence
  sick -> healthy: recovery
  healthy -> dead: mortality
  sick -> dead: sick_mortality
define:
  incidence: 4e-4 + 3.4674e-6 * exp(0.138155 * age)
  recovery: 0.1 * incidence
  mortality: 5e-4 + 7.5858e-5 * exp(0.087498 * age)
  sick_mortality: mortality
policy: {entry_age: 60, benefit: 20000, sum_insured: 50000}
term: 10
interest: 5%
cashflows:
  premium: {type: premium, state: healthy, per_year: P}
  income: {state: sick, per_year: benefit}
  death: {transition: any -> dead, amount: sum_insured}
solve: P
