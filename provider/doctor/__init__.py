"""`hubbub doctor`: what could stop a trial, each with its cure."""
