"""The physical world: nodes, links, path loss, fading and the rates that a channel carries."""
