"""What the algorithms share: parameters, reading layers, writing sinks, and styles."""
