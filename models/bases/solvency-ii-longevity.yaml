# Commission Delegated Regulation (EU) 2015/35 (Solvency II), Article 138: mortality rates fall by 20%.
stress:
  longevity: {transition: any -> dead, rate: 80% * rate}
