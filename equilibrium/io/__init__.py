"""One file or folder per format. A reader gives a `Case`, and clears no market."""
