"""What an operator can take out of a trial, as streams of rows."""
