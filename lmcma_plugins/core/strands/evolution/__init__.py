"""The asynchronous (m+1) rules. They see ranks alone, and know nothing of the other parts."""
