"""New points from the best ones: jumps, crossover and differences."""
