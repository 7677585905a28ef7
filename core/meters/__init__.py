"""From the files of a relative gravimeter to stations with their gravity and its error."""
