"""Arms, invites, offers and draws, and the days from which a study is answered."""
