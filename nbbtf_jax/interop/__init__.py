"""NumPyro and BlackJAX: an independent reference for the model, and our sampler inside theirs."""
