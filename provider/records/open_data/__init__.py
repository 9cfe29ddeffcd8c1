"""What may be published about a trial.

`choosing` says which visits may be used, and `gathering` fits a map to those alone. The result is
a `record.OpenData`, which `files` writes out and from which the public site is made.
"""
