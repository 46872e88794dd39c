"""The benchmarks behind `lmcma-bench`. The command line is their only public interface."""
