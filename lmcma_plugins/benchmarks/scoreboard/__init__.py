"""One fixed grid, on which every change to the search is judged."""
