name: Alive or dead
states: [alive, dead]
transitions:
  alive -> dead: mortality
