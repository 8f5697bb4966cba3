# The Society of Actuaries' Standard Sickness-Death Model. For graphs/disability.yaml.
# From healthy at 50, the continuous annuity while healthy is 11.7446. The Society's table
# prints 11.7454, which is not converged.
define:
  incidence: 4e-4 + 3.47e-6 * exp(0.138 * age)
  recovery: 3.47e-6 * exp(0.138 * (110 - age))
  mortality: 5e-4 + 7.58e-5 * exp(0.087 * age)
  sick_mortality: 1.4 * mortality
interest: 5%
