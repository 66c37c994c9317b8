"""The files of finished chains: a pack for each at first, and then shards that many share."""
