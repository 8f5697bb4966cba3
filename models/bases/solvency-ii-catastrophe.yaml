# Commission Delegated Regulation (EU) 2015/35 (Solvency II), Article 143: mortality rates rise by 0.15
# points for a year.
policy: {stress_time: 0}
stress:
  catastrophe: {transition: any -> dead, rate: rate + 0.15% * (t < stress_time + 1)}
