name: Ten-year endowment at 80, with the calendar year held at 2020
extends: endowment.yaml
define:
  q: exp(23.4544649 + 0.0870547812 * age + 7.50884047e-5 * age^2 - 0.0167917935 * 2020)
  mortality: null
transitions:
  alive -> dead: {probability: q, every: year}
policy: {entry_age: 80, S: 100000}
term: 10
interest: 2%
cashflows:
  death: {transition: alive -> dead, amount: S}
  maturity: {state: alive, amount: S, at: term}
