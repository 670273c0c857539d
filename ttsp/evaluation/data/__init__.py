"""Reading questions: files, rows and the paper's benchmarks."""
