"""`/me/…`: the routes by which a participant reaches what is their own."""
