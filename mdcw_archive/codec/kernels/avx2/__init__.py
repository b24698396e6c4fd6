"""The same kernels, compiled for x86-64 CPUs with AVX2 and BMI2. They give the same results."""
