"""The SimPy simulation: slot clock, medium, nodes and the control channel between them."""
