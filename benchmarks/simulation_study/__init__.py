"""The simulation study of Schafer and Matteson."""
