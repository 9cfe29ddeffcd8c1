"""`hubbub demo`: a broker, the provider and a crowd of phones, run together and watched."""
