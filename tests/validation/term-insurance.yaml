name: The endowment without its maturity benefit
extends: endowment.yaml
cashflows:
  maturity: null
