# A sickness is a relapse while `linked` is above 0. The product says when that is.
name: Disability with relapses
states: [healthy, sick, relapsed, dead]
transitions:
  healthy -> sick: incidence * (linked == 0)
  healthy -> relapsed: relapse * (linked > 0)
  sick, relapsed -> healthy: recovery
  healthy -> dead: mortality
  sick, relapsed -> dead: sick_mortality
