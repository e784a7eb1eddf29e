"""What this machine allows: memory, cores and file locks."""
