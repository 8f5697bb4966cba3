# Commission Delegated Regulation (EU) 2015/35 (Solvency II), Article 139: incidence rises by 35% for a
# year and by 25% after it, and recovery falls by 20%. For graphs/disability.yaml.
policy: {stress_time: 0}
stress:
  incidence: {transition: healthy -> sick, rate: (135% if t < stress_time + 1 else 125%) * rate}
  recovery: {transition: sick -> healthy, rate: 80% * rate}
