# The critical illness basis in Dickson, Hardy and Waters, Actuarial Mathematics for Life
# Contingent Risks. For graphs/critical-illness.yaml.
# A life healthy at 30 is healthy at 65 with probability 0.580895.
define:
  incidence: 4e-4 + 3.5e-6 * exp(0.14 * age)
  recovery: 0.1 * incidence
  diagnosis: 0.05 * incidence
  mortality: 5e-4 + 7.6e-5 * exp(0.09 * age)
  sick_mortality: mortality
  critical_mortality: 1.2 * mortality
interest: 5%
