"""What the tile runner stands on: threads, a cluster, caches and memory."""
