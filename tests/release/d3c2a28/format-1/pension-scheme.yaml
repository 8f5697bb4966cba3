format: 1
name: Pension scheme
states: [active, withdrawn, disabled, retired, dead]
transitions:
  active -> withdrawn: withdrawal
  active -> disabled: disability
  active -> retired:
    - retirement
    - {probability: early_retirement, at: early_age - entry_age}
    - {probability: 1, at: pension_age - entry_age}
  active -> dead: mortality
  withdrawn -> dead: mortality
  disabled -> dead: mortality
  retired -> dead: mortality
define:
  mortality: makeham(0.00022, 2.7e-6, 1.124, age)
  withdrawal: 0.1 if age < 35 else 0.05 if age < 45 else 0.02 if age < 60 else 0
  disability: 0.001
  retirement: 0 if age < early_age else 0.1 if age < pension_age else force(1)
  early_retirement: 30%
  early_age: 60
  pension_age: 65
  salary: starting_salary * 1.03 ^ t
policy: {entry_age: 35, starting_salary: 50000, benefit: 20000}
term: life
interest: 5%
cashflows:
  contribution: {type: premium, state: active, per_year: P * salary}
  pension: {state: [retired, disabled], per_year: benefit}
  death_in_service: {transition: active -> dead, amount: 3 * salary}
solve: P
