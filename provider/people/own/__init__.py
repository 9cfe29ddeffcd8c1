"""What a participant may see and do for themselves: their terms, phone, walks and readings."""
