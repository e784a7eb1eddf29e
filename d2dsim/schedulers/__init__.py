"""One slot's decision: a channel and weights go in, beamformers and active links come out."""
