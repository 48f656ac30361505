"""One file or folder per pricing rule, and the generic machinery that they share."""
