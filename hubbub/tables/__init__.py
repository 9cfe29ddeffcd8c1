"""Tables in text files: one reader for what people save, one writer for what Hubbub gives back."""
