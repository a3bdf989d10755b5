"""What the algorithms share: their base class, and the steps that several of them take."""
