"""What results say when they are printed."""
