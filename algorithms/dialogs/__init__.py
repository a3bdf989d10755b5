"""What Processing's own dialogs hold as they open. NetKrig has no widgets of its own."""
