"""Who may join a study, which arm they get, and how long they take part."""
