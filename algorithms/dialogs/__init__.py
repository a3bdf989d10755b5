"""Widgets for Processing's dialogs. Only a dialog imports these, through a parameter's metadata."""
