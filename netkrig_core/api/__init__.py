"""The public calls, which turn plain arrays into the engine's own objects."""
