name: Levels of care
states: {active: active, home: care at home, facility: care in a facility, dead: dead}
transitions:
  active -> home: home_onset
  active -> facility: facility_onset
  home -> active: recovery
  home -> facility: worsening
  active -> dead: mortality
  home -> dead: home_mortality
  facility -> dead: facility_mortality
