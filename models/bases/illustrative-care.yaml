# Illustrative rates, fitted to no data, on top of the mortality of the SOA's Standard Ultimate
# Life Table. For graphs/care-levels.yaml.
define:
  home_onset: 0.004 * exp(0.11 * (age - 65))
  facility_onset: 0.25 * home_onset
  recovery: 0.15
  worsening: 0.25
  mortality: makeham(0.00022, 2.7e-6, 1.124, age)
  home_mortality: mortality + 0.08
  facility_mortality: mortality + 0.25
interest: 4%
