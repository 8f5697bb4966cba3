# Illustrative rates. Tables and a frequency that each policy's fields pick.
transitions:
  alive -> dead: mortality(age) * loading(sex, entry_age, term)
  alive -> lapsed: 0.05 * normal_cdf(t - 1) + 0.01 * normal_pdf(t)
  alive -> ill: illness(age)
tables:
  mortality: {file: rates.csv, match: [sex, smoker], after: level}
  illness: {file: rates.csv, where: {sex: F, smoker: true}, after: level}
  loading:
    holds: plain
    by: [sex, age, term]
    after: level
    rows: |
      term,age,sex,value
      3,50,F,1.1
      5,50,F,1.2
      3,50,M,1.3
      5,50,M,1.4
  cost:
    match: occupation
    holds: plain
    after: level
    choose:
      1: {rows: {50: 100}}
      2: {rows: {50: 150}}
fields:
  sex: {values: {M: [male, 1], F: [female, 2]}}
  occupation: {values: [1, 2]}
  entry_age: {min: 50, max: 60}
policy: {entry_age: 50.25, sex: female, smoker: false, occupation: 2, frequency: quarter}
term: 5
interest: 4%
cashflows:
  premium: {type: premium, state: alive, per_year: P, every: frequency}
  death: {transition: alive -> dead, amount: 100000}
  claim_cost: {type: expense, transition: alive -> ill, amount: cost(age)}
solve: P
