"""What happens by chance: policies, random streams, compiled kernels and workers."""
