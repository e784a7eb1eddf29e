"""The engine: the slot clock, the medium, nodes, the control channel and its ledger. It knows no protocol."""
