"""What the algorithms share: their base, a run, and the steps that several of them take."""
