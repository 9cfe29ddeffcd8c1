"""The people of a trial: enrolling, informing and erasing them, and what each may do in `own`."""
