"""The noise map: whole for the operator, and live but guarded for participants."""
