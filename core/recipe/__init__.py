"""What the user chose. Nothing here imports numpy, so that the plugin loads quickly."""
