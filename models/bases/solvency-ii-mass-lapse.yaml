# Commission Delegated Regulation (EU) 2015/35 (Solvency II), Article 142(6)(b): 40% of policies are
# discontinued at once. The usual lapses go on among the rest.
policy: {stress_time: 0}
stress:
  mass_lapse: {transition: any -> surrendered, at_once: 40%}
