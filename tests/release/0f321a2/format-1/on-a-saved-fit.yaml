# Illustrative rates, in a basis and a table that the release saved from a fit and a graduation.
extends: saved-fit.yaml
transitions:
  alive -> ill: graduated(age)
states: [alive, dead, ill]
tables:
  graduated: {file: saved-graduation.csv}
policy: {entry_age: 60.5}
term: 4
interest: 3%
cashflows:
  death: {transition: alive -> dead, amount: 1000}
  illness: {transition: alive -> ill, amount: 1000}
