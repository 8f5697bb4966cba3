# The Society of Actuaries' Standard Ultimate Life Table. For graphs/alive-dead.yaml.
# The whole life annuity-due at 20 is 19.9664.
define:
  mortality: makeham(0.00022, 2.7e-6, 1.124, age)
interest: 5%
