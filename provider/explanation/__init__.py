"""Why one user got one quota.

`gathering` finds the `facts`, with `alternatives` for what would have changed them, and `wording`
and `reasons` say them. `tanks` holds a slot's iced tanks and `skyline` lays them out, for
`picture` to draw on a page or in a file and `sketch` in a terminal.
"""
