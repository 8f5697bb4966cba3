# Commission Delegated Regulation (EU) 2015/35 (Solvency II), Article 142: lapse rates fall by half, but
# by at most 20 points.
stress:
  lapse: {transition: any -> surrendered, rate: "max(50% * rate, rate - 20%)"}
