"""The search itself, on NumPy alone. Hosts and the driver only translate."""
