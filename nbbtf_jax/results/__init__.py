"""From posterior draws to tables, ArviZ objects and saved files, in NumPy float64."""
