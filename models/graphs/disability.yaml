name: Disability with recovery
states: [healthy, sick, dead]
transitions:
  healthy -> sick: incidence
  sick -> healthy: recovery
  healthy -> dead: mortality
  sick -> dead: sick_mortality
