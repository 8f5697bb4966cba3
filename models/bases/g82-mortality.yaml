# The Danish G82 technical basis for men: mortality alone. For graphs/alive-dead.yaml.
# A thirty-year term insurance of 1 at 30, paid at death, is worth 0.06834.
define:
  mortality: 0.0005 + 10 ^ (0.038 * age - 4.12)
interest: 4.5%
