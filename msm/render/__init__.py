"""Present a model to people: as equations, a transition diagram or a report."""
