name: Permanent disability
states: [healthy, disabled, dead]
transitions:
  healthy -> disabled: incidence
  healthy -> dead: mortality
  disabled -> dead: sick_mortality
