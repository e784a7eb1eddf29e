"""How kernels are compiled, and the vectors, small matrices, threads and random streams that they use."""
