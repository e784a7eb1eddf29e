"""The control channel: what a message costs, when it arrives, and the ledger of both."""
