"""What a run gives back, and the files and text made from it."""
