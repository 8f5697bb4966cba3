# Commission Delegated Regulation (EU) 2015/35 (Solvency II), Article 142: lapse rates rise by half.
stress:
  lapse: {transition: any -> surrendered, rate: 150% * rate}
