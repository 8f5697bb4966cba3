"""The graph, its cash flows, layering and checks."""
