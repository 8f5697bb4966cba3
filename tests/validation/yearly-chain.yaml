name: Sickness cover on a yearly Markov chain
states: [healthy, sick, dead]
transitions:
  healthy -> sick: {probability: 0.1, every: year}
  healthy -> dead: {probability: 0.02, every: year}
  sick -> healthy: {probability: 0.86, every: year}
  sick -> dead: {probability: 0.05, every: year}
term: 2
interest: 3%
cashflows:
  premium: {type: premium, state: healthy, amount: 1, every: year}
  sickness: {state: sick, amount: 10030, every: year, timing: arrears}
  death: {transition: any -> dead, amount: 15030}
  renewal: {type: expense, state: [healthy, sick], amount: 40, at: 1}
