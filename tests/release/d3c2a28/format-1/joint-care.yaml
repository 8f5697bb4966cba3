format: 1
name: Joint long-term care
lives:
  - x
  - y
states:
  active/active: x active, y active
  active/home: x active, y care at home
  active/facility: x active, y care in a facility
  active/dead: x active, y dead
  home/active: x care at home, y active
  home/home: x care at home, y care at home
  home/facility: x care at home, y care in a facility
  home/dead: x care at home, y dead
  facility/active: x care in a facility, y active
  facility/home: x care in a facility, y care at home
  facility/facility: x care in a facility, y care in a facility
  facility/dead: x care in a facility, y dead
  dead/active: x dead, y active
  dead/home: x dead, y care at home
  dead/facility: x dead, y care in a facility
  dead/dead: x dead, y dead
transitions:
  active/active -> home/active: x_home_onset
  active/active -> facility/active: x_facility_onset
  active/active -> dead/active: x_mortality
  active/active -> active/home: y_home_onset
  active/active -> active/facility: y_facility_onset
  active/active -> active/dead: y_mortality
  active/home -> home/home: x_home_onset
  active/home -> facility/home: x_facility_onset
  active/home -> dead/home: x_mortality
  active/home -> active/active: y_recovery
  active/home -> active/facility: y_worsening
  active/home -> active/dead: y_home_mortality
  active/facility -> home/facility: x_home_onset
  active/facility -> facility/facility: x_facility_onset
  active/facility -> dead/facility: x_mortality
  active/facility -> active/dead: y_facility_mortality
  active/dead -> home/dead: x_home_onset
  active/dead -> facility/dead: x_facility_onset
  active/dead -> dead/dead: x_mortality
  home/active -> active/active: x_recovery
  home/active -> facility/active: x_worsening
  home/active -> dead/active: x_home_mortality
  home/active -> home/home: y_home_onset
  home/active -> home/facility: y_facility_onset
  home/active -> home/dead: y_mortality
  home/home -> active/home: x_recovery
  home/home -> facility/home: x_worsening
  home/home -> dead/home: x_home_mortality
  home/home -> home/active: y_recovery
  home/home -> home/facility: y_worsening
  home/home -> home/dead: y_home_mortality
  home/facility -> active/facility: x_recovery
  home/facility -> facility/facility: x_worsening
  home/facility -> dead/facility: x_home_mortality
  home/facility -> home/dead: y_facility_mortality
  home/dead -> active/dead: x_recovery
  home/dead -> facility/dead: x_worsening
  home/dead -> dead/dead: x_home_mortality
  facility/active -> dead/active: x_facility_mortality
  facility/active -> facility/home: y_home_onset
  facility/active -> facility/facility: y_facility_onset
  facility/active -> facility/dead: y_mortality
  facility/home -> dead/home: x_facility_mortality
  facility/home -> facility/active: y_recovery
  facility/home -> facility/facility: y_worsening
  facility/home -> facility/dead: y_home_mortality
  facility/facility -> dead/facility: x_facility_mortality
  facility/facility -> facility/dead: y_facility_mortality
  facility/dead -> dead/dead: x_facility_mortality
  dead/active -> dead/home: y_home_onset
  dead/active -> dead/facility: y_facility_onset
  dead/active -> dead/dead: y_mortality
  dead/home -> dead/active: y_recovery
  dead/home -> dead/facility: y_worsening
  dead/home -> dead/dead: y_home_mortality
  dead/facility -> dead/dead: y_facility_mortality
define:
  x_home_onset: 0.004 * exp(0.11 * (x_age - 65))
  x_facility_onset: 0.25 * x_home_onset
  x_recovery: 0.15
  x_worsening: 0.25
  x_mortality: makeham(0.00022, 2.7e-6, 1.124, x_age)
  x_home_mortality: x_mortality + 0.08
  x_facility_mortality: x_mortality + 0.25
  y_home_onset: 0.004 * exp(0.11 * (y_age - 65))
  y_facility_onset: 0.25 * y_home_onset
  y_recovery: 0.15
  y_worsening: 0.25
  y_mortality: makeham(0.00022, 2.7e-6, 1.124, y_age)
  y_home_mortality: y_mortality + 0.08
  y_facility_mortality: y_mortality + 0.25
policy: {entry_x_age: 68, entry_y_age: 65, benefit: 40000, elimination_period: 90 days}
term: 100 - min(entry_x_age, entry_y_age)
interest: 4%
cashflows:
  premium: {type: premium, state: any active and none home and none facility, per_year: P}
  x_care: {state: x home or x facility, per_year: benefit, waiting: elimination_period}
  y_care: {state: y home or y facility, per_year: benefit, waiting: elimination_period}
solve: P
