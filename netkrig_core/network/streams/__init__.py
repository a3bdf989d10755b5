"""A network as streams: which way it flows, and what lies upstream of each place."""
