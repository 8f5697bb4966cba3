# The select form of the Society of Actuaries' Standard Ultimate Life Table: lighter mortality
# for two years from issue. For graphs/alive-dead.yaml.
define:
  mortality: 0.9 ^ max(2 - t, 0) * makeham(0.00022, 2.7e-6, 1.124, age)
interest: 5%
