"""The algorithms, each written once for the CPU and CUDA."""
