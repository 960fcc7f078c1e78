"""What is built on the solvers: kinds of data, selections of rows, and samplers."""
