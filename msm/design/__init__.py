"""Design a model by hand: a draft of its file, solved again after each edit."""
