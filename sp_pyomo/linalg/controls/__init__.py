"""The saddle-point system written in the controls alone."""
