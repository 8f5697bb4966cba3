name: Critical illness by severity
states: {healthy: healthy, minor: minor illness, major: major illness, dead: dead}
transitions:
  healthy -> minor: minor_diagnosis
  healthy, minor -> major: major_diagnosis
  minor, major -> healthy: recovery
  healthy, minor -> dead: mortality
  major -> dead: major_mortality
