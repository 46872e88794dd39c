"""What the answer is worth: under noise, the mean of evaluations that did not help to choose it."""
