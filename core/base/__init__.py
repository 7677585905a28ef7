"""What every step uses: errors, progress, arrays, units, the Earth, geometry, linear algebra and threads."""
