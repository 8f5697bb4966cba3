# For members who join before pension_age: a retirement age already reached is not applied.
name: Pension scheme
states: [active, withdrawn, disabled, retired, dead]
transitions:
  active -> withdrawn: withdrawal
  active -> disabled: disability
  active -> retired:
    - retirement
    - {probability: early_retirement, at: early_age - entry_age}
    - {probability: 1, at: pension_age - entry_age}
  active, withdrawn, disabled, retired -> dead: mortality
