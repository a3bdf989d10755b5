"""From lines as they were digitised to a graph."""
