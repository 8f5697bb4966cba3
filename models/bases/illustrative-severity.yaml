# Illustrative rates, fitted to no data, on top of the mortality of the SOA's Standard Ultimate
# Life Table. For graphs/illness-severity.yaml.
define:
  major_diagnosis: 0.002 * exp(0.08 * (age - 40))
  minor_diagnosis: 0.6 * major_diagnosis
  recovery: 0.5
  mortality: makeham(0.00022, 2.7e-6, 1.124, age)
  major_mortality: mortality + 0.1
interest: 4%
