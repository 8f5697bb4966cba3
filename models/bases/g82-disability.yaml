# The Danish G82 technical basis for men, with disablement. The disabled die at the same rate
# as the healthy. For graphs/permanent-disability.yaml.
extends: g82-mortality.yaml
define:
  incidence: 0.0004 + 10 ^ (0.06 * age - 5.46)
  sick_mortality: mortality
