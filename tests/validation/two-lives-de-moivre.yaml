name: Two ages, two clocks
extends: two-lives.yaml
policy: {entry_age: 50, entry_partner_age: 60}
define:
  mu_x: 1 / (100 - age)
  mu_y: 1 / (100 - partner_age)
term: 30
