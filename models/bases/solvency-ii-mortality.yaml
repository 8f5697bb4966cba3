# Commission Delegated Regulation (EU) 2015/35 (Solvency II), Article 137: mortality rates rise by 15%.
stress:
  mortality: {transition: any -> dead, rate: 115% * rate}
