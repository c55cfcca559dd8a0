"""One module for each kind of update. A step is a pure function of a key and a state."""
