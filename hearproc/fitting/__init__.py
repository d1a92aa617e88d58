"""From a listener to the gains that the compressor applies."""
