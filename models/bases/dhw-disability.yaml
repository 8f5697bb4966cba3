# The disability income basis in Dickson, Hardy and Waters, Actuarial Mathematics for Life
# Contingent Risks. For graphs/disability.yaml.
define:
  incidence: 4e-4 + 3.4674e-6 * exp(0.138155 * age)
  recovery: 0.1 * incidence
  mortality: 5e-4 + 7.5858e-5 * exp(0.087498 * age)
  sick_mortality: mortality
interest: 5%
