"""Movement from a file: its three formats, its playback, and the network that it gives."""
