"""Propagation: path loss, shadowing, fading, channel files, and the rates that a channel carries."""
