"""FPLinQ by message passing: nobody holds the whole channel."""
