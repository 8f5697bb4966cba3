name: Disability and critical illness
states: {healthy: healthy, sick: sick, critical: critically ill, dead: dead}
transitions:
  healthy -> sick: incidence
  sick -> healthy: recovery
  healthy, sick -> critical: diagnosis
  healthy -> dead: mortality
  sick -> dead: sick_mortality
  critical -> dead: critical_mortality
