"""Mutation makes new points from the best ones, by jumps, crossover and differences."""
