# The Society of Actuaries' Standard Service Table. For graphs/pension-scheme.yaml.
# Of a million members at 20, 104,687.7 are active at 55. The table ends with service; those
# who have left are given the same mortality here.
extends: soa-ultimate.yaml
define:
  withdrawal: 0.1 if age < 35 else 0.05 if age < 45 else 0.02 if age < 60 else 0
  disability: 0.001
  retirement: 0 if age < early_age else 0.1 if age < pension_age else force(1)
  early_retirement: 30%
  early_age: 60
  pension_age: 65
