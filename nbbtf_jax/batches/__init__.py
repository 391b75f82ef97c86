"""Taking many series through the sampler: here or on a cluster, into memory or onto disk."""
