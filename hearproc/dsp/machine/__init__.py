"""What the kernels stand on: SIMD values, state in fixed memory, compilation and CPU control."""
