"""What is removed at the stations and restored at the targets."""
